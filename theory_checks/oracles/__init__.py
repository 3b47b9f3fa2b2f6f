"""Second opinions: optima by routes that share no search code with `problems`."""

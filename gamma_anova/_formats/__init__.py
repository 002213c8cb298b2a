"""Tables, labels and numbers as text. Nothing here knows what they mean."""

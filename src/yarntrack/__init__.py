"""Follow every yarn through an X-ray CT scan of a woven composite."""

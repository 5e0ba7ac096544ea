"""Messages, their msgpack frames, and the encodings of sets. No I/O."""

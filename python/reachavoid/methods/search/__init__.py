"""Which method runs next, by counted work. Start reading at `loop.py`."""

"""The regression itself: its parameters, innovations and spatial operators. It knows no error law."""

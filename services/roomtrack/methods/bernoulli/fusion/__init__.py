"""The default method's half in fusion: cells to detections."""

"""Flows of diffeomorphisms: EPDiff and its splines, fluids, landmarks and peakons."""

"""Loop's algorithm on the 5-minute grid, a stage to a file, for the controller and the predictor.

It is written from the equations of LoopKit/LoopAlgorithm. The tests hold it equal to a plain form
for any times and schedules, which meets Loop's own fixtures.
"""

"""Sequential quadratic programming (SQP) by multiple shooting."""

"""Running a traced function in NumPy, where compiling it would take longer."""

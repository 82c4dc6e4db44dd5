"""The engine that has the bundled Julia module build and solve each program."""

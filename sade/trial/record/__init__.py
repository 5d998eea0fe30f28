"""The audit record, which governs a trial: its file, its patients, and the checks against it."""

"""Records a run: books its windows, batches and events, saves its state, and resumes it."""

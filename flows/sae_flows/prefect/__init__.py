"""The run as a Prefect flow: its tasks, its server and its schedules."""

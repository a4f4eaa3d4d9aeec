"""`harbpd-live`: the sources, threads, sinks and views that stand around the engine."""

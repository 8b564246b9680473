"""Tables, and the other files of a study or an experiment."""

"""A file a model: its public function, and the object that answers for it."""

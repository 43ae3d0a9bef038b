"""What a stage is written against: Stage, its options, Scope and Batch."""

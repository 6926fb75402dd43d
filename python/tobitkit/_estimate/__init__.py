"""The contract of a model, the call into Rust, and the record of a fit."""

//! Running out of memory as an error.
//!
//! A failed allocation aborts a Rust process, and no allocator may unwind. So before each large
//! buffer we try for its size and a margin, which covers the small ones that follow. Untouched
//! pages cost nothing. The refusal unwinds, so that no caller need pass it on by hand.

/// The payload of that unwinding, which the bindings turn into an exception.
pub struct OutOfMemory {
    pub bytes: usize,
}

/// In doubles, as all sizes here are. The margin covers anything smaller.
const LARGE: usize = 1 << 17;
const MARGIN: usize = 1 << 22;

/// Unwinds with `OutOfMemory` unless this many doubles can be had.
pub fn require(doubles: usize) {
    if doubles < LARGE {
        return;
    }
    let (wanted, mut trial) = (doubles.saturating_add(MARGIN), Vec::<f64>::new());
    if trial.try_reserve_exact(wanted).is_err() {
        let bytes = wanted.saturating_mul(size_of::<f64>());
        std::panic::resume_unwind(Box::new(OutOfMemory { bytes }));
    }
    // The compiler may otherwise drop an allocation that is never used, and call it a success.
    std::hint::black_box(trial);
}

/// A table of results, with room for the copy that goes to Python.
pub fn table(rows: usize, width: usize) -> Vec<f64> {
    require(rows.saturating_mul(2 * width + 4));
    vec![f64::NAN; rows * width]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impossible_size_unwinds() {
        let refusal = std::panic::catch_unwind(|| table(usize::MAX / 64, 1)).unwrap_err();
        assert!(refusal.is::<OutOfMemory>());
    }
}

//! The law of residuals that are known only in bands.

use std::collections::BTreeMap;

const CUTS: usize = 300;

/// Turnbull's (1976) self-consistent distribution function, at up to `CUTS` quantiles of the
/// finite ends. A band stands for the cells between those that it touches.
pub fn distribution(lower: &[f64], upper: &[f64], weights: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let mut ends: Vec<f64> = lower
        .iter()
        .chain(upper)
        .copied()
        .filter(|end| end.is_finite())
        .collect();
    ends.sort_by(f64::total_cmp);
    let mut cuts: Vec<f64> = ends
        .rchunks(ends.len().div_ceil(CUTS).max(1))
        .rev()
        .map(|run| run[run.len() - 1])
        .collect();
    cuts.dedup();
    let mut spans = BTreeMap::<(usize, usize), f64>::new();
    let total: f64 = weights.iter().sum();
    for ((low, high), weight) in lower.iter().zip(upper).zip(weights) {
        let last = cuts.partition_point(|cut| cut < high);
        let first = cuts.partition_point(|cut| cut <= low).min(last);
        *spans.entry((first, last + 1)).or_default() += weight / total;
    }
    let cells = cuts.len() + 1;
    // The share below each cell, and then one.
    let mut below: Vec<f64> = (0..=cells).map(|cell| cell as f64 / cells as f64).collect();
    for _ in 0..2000 {
        let mut claims = vec![0.0; cells + 1];
        for (&(first, stop), share) in &spans {
            let claim = share / (below[stop] - below[first]).max(f64::MIN_POSITIVE);
            claims[first] += claim;
            claims[stop] -= claim;
        }
        let (mut claim, mut before, mut change) = (0.0, 0.0, 0.0f64);
        for cell in 0..cells {
            claim += claims[cell];
            let next = below[cell] + (below[cell + 1] - before) * claim.max(0.0);
            before = std::mem::replace(&mut below[cell + 1], next);
            change = change.max((next - before).abs());
        }
        if change < 1e-7 {
            break;
        }
    }
    (cuts, below[1..cells].to_vec())
}

//! Gauss-Hermite rules for the standard normal law, with up to thousands of points.

use std::f64::consts::{FRAC_PI_2, PI};

use super::elementary::ln;
use super::panel::padded;
use super::vector::{V, kernel};

/// The nodes from the centre outwards, so that a sum can stop where its terms die away. Both
/// columns are padded with nodes of no weight.
#[derive(Clone, Debug)]
pub struct Hermite {
    pub points: usize,
    pub nodes: Vec<f64>,
    /// The log of each weight, plus half the node's square.
    pub log_weights: Vec<f64>,
}

kernel! {
    /// Moves each node by Halley's step, which Hermite's differential equation makes free, and gives
    /// log |p_(n-1)| where it was. The p are orthonormal, and `roots[k]` is the root of k, up to n.
    fn refine<R>(roots: &[f64], nodes: &mut [f64], logs: &mut [f64]) {
        const LARGE: f64 = 1e100;
        for at in V::<R>::steps(nodes.len()) {
            let (x, zero) = (V::<R>::load(nodes, at), V::<R>::splat(0.0));
            let (mut value, mut previous, mut scalings) = (zero + 1.0, zero, zero);
            for pair in roots.windows(2) {
                let is_large = value.abs().gt(LARGE);
                let factor = is_large.select(1.0 / LARGE, 1.0);
                let next = (x * value - previous * pair[0]) * (factor * pair[1].recip());
                (value, previous) = (next, value * factor);
                scalings = scalings + is_large.select(1.0, 0.0);
            }
            let step = value / (previous * roots[roots.len() - 1]);
            (x - step / (1.0 - x * step * 0.5)).store(nodes, at);
            scalings.mul_add(LARGE.ln(), ln(previous.abs())).store(logs, at);
        }
    }
}

/// The kth largest root by the phase of the oscillation, good to a hundredth of the spacing.
fn guess(k: usize, points: usize) -> f64 {
    let order = points as f64 + 0.5;
    let phase = (k as f64 - 0.25) * PI / order;
    let start = (1.5 * phase).cbrt().min(FRAC_PI_2);
    let angle = (0..6).fold(start, |angle, _| {
        let (sine, cosine) = angle.sin_cos();
        angle - (angle - sine * cosine - phase) / (2.0 * sine * sine)
    });
    2.0 * order.sqrt() * angle.cos()
}

impl Hermite {
    pub fn new(points: usize) -> Self {
        let roots: Vec<f64> = (0..=points).map(|k| (k as f64).sqrt()).collect();
        let half = points.div_ceil(2);
        let mut positive: Vec<f64> = (1..=padded(half))
            .map(|k| guess(k.min(half), points))
            .collect();
        let mut logs = vec![0.0; positive.len()];
        for _ in 0..4 {
            refine(&roots, &mut positive, &mut logs);
        }
        let (mut nodes, mut log_weights) = (Vec::new(), Vec::new());
        for (k, &x) in positive[..half].iter().enumerate().rev() {
            let log_weight = 0.5 * x * x - (points as f64).ln() - 2.0 * logs[k];
            let copies = if 2 * k + 1 == points { 1 } else { 2 };
            nodes.extend(&[x, -x][..copies]);
            log_weights.extend(&[log_weight; 2][..copies]);
        }
        nodes.resize(padded(points), 0.0);
        log_weights.resize(padded(points), f64::MIN);
        Self {
            points,
            nodes,
            log_weights,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_normal_moments() {
        for points in [3, 4, 7, 16, 33, 300, 2048] {
            let rule = Hermite::new(points);
            let moment = |power: i32| -> f64 {
                let terms = rule.nodes.iter().zip(&rule.log_weights);
                terms
                    .map(|(x, log)| x.powi(power) * (log - 0.5 * x * x).exp())
                    .sum()
            };
            for (power, exact) in [(0, 1.0), (1, 0.0), (2, 1.0), (4, 3.0)] {
                assert!((moment(power) - exact).abs() < 1e-12, "{points} {power}");
            }
        }
    }
}

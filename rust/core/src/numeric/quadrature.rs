//! The 16-point Gauss-Legendre rule.

use std::f64::consts::PI;
use std::sync::OnceLock;

pub const NODES: usize = 16;

/// Nodes and weights on [0, 1].
pub struct Rule {
    pub nodes: [f64; NODES],
    pub weights: [f64; NODES],
}

/// The Legendre polynomial of degree `NODES`, and its derivative.
fn legendre(x: f64) -> (f64, f64) {
    let (mut value, mut previous) = (1.0, 0.0);
    for degree in (1..=NODES).map(|degree| degree as f64) {
        let next = ((2.0 * degree - 1.0) * x * value - (degree - 1.0) * previous) / degree;
        (value, previous) = (next, value);
    }
    (value, NODES as f64 * (x * value - previous) / (x * x - 1.0))
}

pub fn gauss_legendre() -> &'static Rule {
    static RULE: OnceLock<Rule> = OnceLock::new();
    RULE.get_or_init(|| {
        let roots: [f64; NODES] = std::array::from_fn(|i| {
            let guess = (PI * (i as f64 + 0.75) / (NODES as f64 + 0.5)).cos();
            (0..6).fold(guess, |x, _| x - legendre(x).0 / legendre(x).1)
        });
        Rule {
            nodes: roots.map(|x| 0.5 * (1.0 - x)),
            weights: roots.map(|x| 1.0 / ((1.0 - x * x) * legendre(x).1.powi(2))),
        }
    })
}

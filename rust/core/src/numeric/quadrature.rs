//! Gauss-Legendre rules.

use std::f64::consts::PI;
use std::sync::OnceLock;

pub const NODES: usize = 16;

/// Nodes and weights on [0, 1].
pub struct Rule {
    pub nodes: [f64; NODES],
    pub weights: [f64; NODES],
}

/// A Legendre polynomial, and its derivative.
fn legendre(order: usize, x: f64) -> (f64, f64) {
    let (mut value, mut previous) = (1.0, 0.0);
    for degree in (1..=order).map(|degree| degree as f64) {
        let next = ((2.0 * degree - 1.0) * x * value - (degree - 1.0) * previous) / degree;
        (value, previous) = (next, value);
    }
    (value, order as f64 * (x * value - previous) / (x * x - 1.0))
}

/// The nodes on [0, 1] of the rule with `count` of them, each with its weight.
pub fn legendre_rule(count: usize) -> Vec<(f64, f64)> {
    let node = |i: usize| {
        let guess = (PI * (i as f64 + 0.75) / (count as f64 + 0.5)).cos();
        let root = (0..6).fold(guess, |x, _| {
            let (value, slope) = legendre(count, x);
            x - value / slope
        });
        let weight = 1.0 / ((1.0 - root * root) * legendre(count, root).1.powi(2));
        (0.5 * (1.0 - root), weight)
    };
    (0..count).map(node).collect()
}

/// The rule with `NODES` nodes.
pub fn gauss_legendre() -> &'static Rule {
    static RULE: OnceLock<Rule> = OnceLock::new();
    RULE.get_or_init(|| {
        let rule = legendre_rule(NODES);
        Rule {
            nodes: std::array::from_fn(|i| rule[i].0),
            weights: std::array::from_fn(|i| rule[i].1),
        }
    })
}

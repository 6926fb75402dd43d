//! Integrals of a row's weight min(1, c / sqrt(q(r))) against the normal law, q being a quartic.
//!
//! The range is cut where the weight has a kink or q turns. Where the weight is 1 the integrals are
//! closed. Elsewhere the nodes crowd exponentially towards the end where q is least, because beside
//! a leverage point the weight is nearly singular there.

use crate::numeric::elementary::exp;
use crate::numeric::normal::{self, mass_between};
use crate::numeric::quadrature::{NODES, Rule, gauss_legendre};
use crate::numeric::truncated::raw_moments;
use crate::numeric::vector::{Register, V, kernel};

/// The normal law has no mass worth counting beyond this.
const REACH: f64 = 9.0;

/// The constant first.
pub type Quartic = [f64; 5];

/// The value and the derivative of a polynomial.
#[inline(always)]
fn evaluate<const N: usize>(coefficients: &[f64; N], x: f64) -> (f64, f64) {
    coefficients
        .iter()
        .rev()
        .fold((0.0, 0.0), |(value, slope), c| {
            (value * x + c, slope * x + value)
        })
}

/// The root of a polynomial that is monotone on an interval, if it changes sign there.
#[inline(always)]
fn root<const N: usize>(coefficients: &[f64; N], mut low: f64, mut high: f64) -> Option<f64> {
    let rising = evaluate(coefficients, low).0 < 0.0;
    if rising == (evaluate(coefficients, high).0 < 0.0) {
        return None;
    }
    // Kinks are mostly two or three standard deviations out.
    let guess = if low + high > 0.0 { 2.0 } else { -2.0 };
    let mut x = if low < guess && guess < high {
        guess
    } else {
        0.5 * (low + high)
    };
    for _ in 0..200 {
        let (value, slope) = evaluate(coefficients, x);
        *(if (value < 0.0) == rising {
            &mut low
        } else {
            &mut high
        }) = x;
        let step = value / slope;
        if step.abs() <= 1e-7 * x.abs() || value == 0.0 {
            return Some(if value == 0.0 { x } else { x - step });
        }
        x = if low < x - step && x - step < high {
            x - step
        } else {
            0.5 * (low + high)
        };
    }
    Some(x)
}

/// Nodes at `end + scale (exp(t) - 1)` for t from `first` to `first + width`.
#[derive(Clone, Copy)]
pub struct Stretch {
    end: f64,
    scale: f64,
    first: f64,
    width: f64,
}

impl Stretch {
    /// From node `at` on: the nodes, their normal mass, and q there.
    #[inline(always)]
    pub fn nodes<R: Register>(&self, q: &Quartic, rule: &Rule, at: usize) -> [V<R>; 3] {
        let grown = exp(V::<R>::load(&rule.nodes, at).mul_add(self.width, self.first));
        let r = (grown - 1.0).mul_add(self.scale, self.end);
        let mass = V::<R>::load(&rule.weights, at)
            * (self.width * self.scale.abs())
            * grown
            * normal::density(r);
        [r, mass, crate::numeric::elementary::polynomial(r, q)]
    }
}

/// A row's range, by weight.
#[derive(Default)]
pub struct Partition {
    pub full: Vec<(f64, f64)>,
    pub reduced: Vec<Stretch>,
}

impl Partition {
    /// Cuts the range from `from` upwards.
    #[inline(always)]
    pub fn set(&mut self, q: &Quartic, bound: f64, from: f64) {
        self.full.clear();
        self.reduced.clear();
        let from = from.max(-REACH);
        if from >= REACH {
            return;
        }
        // Between the roots of the second derivative the first is monotone, and between its roots,
        // q.
        let (middle, slope) = (
            -q[3] / (4.0 * q[4]),
            [q[1], 2.0 * q[2], 3.0 * q[3], 4.0 * q[4]],
        );
        let square = middle * middle - q[2] / (6.0 * q[4]);
        let outer = middle + square.max(0.0).sqrt().copysign(middle);
        let inner = q[2] / (6.0 * q[4] * outer);
        let bends = if square > 0.0 {
            [inner.min(outer), inner.max(outer)]
        } else {
            [from; 2]
        };
        let (mut left, mut cell) = (from, from);
        for right in [
            bends[0].clamp(from, REACH),
            bends[1].clamp(from, REACH),
            REACH,
        ] {
            if right > left
                && let Some(turn) = root(&slope, left, right)
            {
                self.add_monotone(q, bound, cell, turn);
                cell = turn;
            }
            left = right;
        }
        self.add_monotone(q, bound, cell, REACH);
    }

    #[inline(always)]
    fn add_monotone(&mut self, q: &Quartic, bound: f64, low: f64, high: f64) {
        let excess = [q[0] - bound * bound, q[1], q[2], q[3], q[4]];
        let kink = root(&excess, low, high).unwrap_or(high);
        let starts_full = evaluate(&excess, low).0 < 0.0;
        for (from, to, full) in [(low, kink, starts_full), (kink, high, !starts_full)] {
            match self.full.last_mut() {
                _ if to <= from => {}
                Some(last) if full && last.1 == from => last.1 = to,
                _ if full => self.full.push((from, to)),
                _ => {
                    let mut from = from;
                    for cut in [-4.0, 0.0, 4.0, to] {
                        if from < cut && cut <= to {
                            self.add_reduced(q, from, cut);
                            from = cut;
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_reduced(&mut self, q: &Quartic, low: f64, high: f64) {
        let (end, sign) = if evaluate(q, low).0 < evaluate(q, high).0 {
            (low, 1.0)
        } else {
            (high, -1.0)
        };
        // The distance over which some Taylor term of q at that end grows as large as q itself.
        let (value, first) = evaluate(q, end);
        let (second, third) = (
            q[2] + end * (3.0 * q[3] + 6.0 * q[4] * end),
            q[3] + 4.0 * q[4] * end,
        );
        let mut scale = (value / first)
            .abs()
            .min((value / second).abs().sqrt())
            .min((value / q[4]).abs().sqrt().sqrt());
        if third.abs() * scale.powi(3) > value {
            scale = (value / third).abs().cbrt();
        }
        let scale = scale.clamp(1e-30, 1e3);
        let range = ((high - low) / scale).ln_1p();
        let panels = (range / 1.5) as usize + 1;
        let width = range / panels as f64;
        self.reduced.extend((0..panels).map(|panel| Stretch {
            end,
            scale: sign * scale,
            first: panel as f64 * width,
            width,
        }));
    }
}

/// The integrals of r^j phi for j up to 4, times the weight and times its square.
#[derive(Clone, Copy, Default)]
pub struct Integrals {
    pub weighted: [f64; 5],
    pub squared: [f64; 5],
    /// Of the weight alone, where it is below 1.
    pub reduced: f64,
}

/// The integrals of r^j phi between two points.
#[inline(always)]
pub fn between(low: f64, high: f64) -> [f64; 5] {
    let (low, high) = (V::<f64>::splat(low), V::splat(high));
    let (first, second) = (normal::cut(low), normal::cut(high));
    raw_moments(
        mass_between(&first, &second),
        [(low, first.density), (high, -second.density)],
    )
    .map(V::scalar)
}

kernel! {
    /// For each row's quartic and the lower end of its range.
    pub fn integrate<R>(rows: &[(Quartic, f64)], bound: f64) -> Vec<Integrals> {
        let (rule, mut partition, mut out) = (gauss_legendre(), Partition::default(), Vec::with_capacity(rows.len()));
        for (q, from) in rows {
            partition.set(q, bound, *from);
            let mut sums = [[V::<R>::splat(0.0); 2]; 5];
            for stretch in &partition.reduced {
                for at in V::<R>::steps(NODES) {
                    let [r, mass, square] = stretch.nodes::<R>(q, rule, at);
                    let weight = (bound / square.max(1e-300).sqrt()).min(1.0);
                    let mut term = mass * weight;
                    for [weighted, squared] in &mut sums {
                        *weighted = *weighted + term;
                        *squared = term.mul_add(weight, *squared);
                        term = term * r;
                    }
                }
            }
            let mut full = [0.0; 5];
            for &(low, high) in &partition.full {
                // A closed form would cancel on a short interval.
                if high - low > 0.01 {
                    full.iter_mut().zip(between(low, high)).for_each(|(sum, part)| *sum += part);
                    continue;
                }
                for at in V::<R>::steps(NODES) {
                    let r = V::<R>::load(&rule.nodes, at).mul_add(high - low, low);
                    let mut term = V::<R>::load(&rule.weights, at) * (high - low) * normal::density(r);
                    for sum in &mut full {
                        *sum += term.sum();
                        term = term * r;
                    }
                }
            }
            let mut row = Integrals { reduced: sums[0][0].sum(), weighted: full, squared: full };
            for (j, [weighted, squared]) in sums.into_iter().enumerate() {
                row.weighted[j] += weighted.sum();
                row.squared[j] += squared.sum();
            }
            out.push(row);
        }
        out
    }
}

/// Calls `visit` with each node where the weight is below 1, its normal mass, and q there.
pub fn visit_reduced(
    partition: &mut Partition,
    (q, from): &(Quartic, f64),
    bound: f64,
    mut visit: impl FnMut(f64, f64, f64),
) {
    partition.set(q, bound, *from);
    let mut values = [[0.0; NODES]; 3];
    for stretch in &partition.reduced {
        fill_nodes(stretch, q, &mut values);
        (0..NODES).for_each(|i| visit(values[0][i], values[1][i], values[2][i].max(bound * bound)));
    }
}

kernel! {
    fn fill_nodes<R>(stretch: &Stretch, q: &Quartic, out: &mut [[f64; NODES]; 3]) {
        for at in V::<R>::steps(NODES) {
            for (values, column) in stretch.nodes::<R>(q, gauss_legendre(), at).iter().zip(&mut *out) {
                values.store(column, at);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Stream;
    use crate::numeric::vector::on_every_level;

    #[test]
    fn agrees_with_a_fine_grid_even_beside_a_leverage_point() {
        for index in 0..24 {
            let mut stream = Stream::new(4, index);
            let [u0, mut u1, u2] = [(); 3].map(|()| crate::Vector::from_vec(stream.normal_vec(3)));
            u1 *= 10f64.powi(index as i32 % 5);
            let q = [
                u0.dot(&u0),
                2.0 * u0.dot(&u1),
                u1.dot(&u1) + 2.0 * u0.dot(&u2),
                2.0 * u1.dot(&u2),
                u2.dot(&u2),
            ];
            let (from, bound, points) = (-3.0 * stream.uniform(), 2.5, 400_000);
            // The midpoint rule in asinh(1e5 r), which is fine where the window is narrow.
            let (low, high) = ((1e5 * from).asinh(), 9e5f64.asinh());
            let mut expected = [0.0; 2];
            for t in
                (0..points).map(|i| low + (high - low) * (f64::from(i) + 0.5) / f64::from(points))
            {
                let r = 1e-5 * t.sinh();
                let weight = (bound / evaluate(&q, r).0.sqrt()).min(1.0);
                let mass = weight * normal::scalar::density(r) * 1e-5 * t.cosh() * (high - low)
                    / f64::from(points);
                expected = [expected[0] + mass, expected[1] + mass * weight * r.powi(4)];
            }
            for found in on_every_level(|| integrate(&[(q, from)], bound)[0]) {
                assert!(
                    (found.weighted[0] / expected[0] - 1.0).abs() < 1e-8,
                    "case {index}"
                );
                assert!(
                    (found.squared[4] / expected[1] - 1.0).abs() < 1e-8,
                    "case {index}"
                );
            }
        }
    }
}

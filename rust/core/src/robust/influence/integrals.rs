//! Integrals of the weight min(1, c / sqrt(q(r))) against the normal law, a row in each lane.
//!
//! Where the weight is 1 the integrals are closed. Elsewhere the nodes crowd towards the end where
//! the quartic q is least, because beside a leverage point the weight is nearly singular there.

use std::sync::LazyLock;

use super::partition::{Partition, REACH};
use crate::numeric::elementary::exp_parts;
use crate::numeric::normal::{self, LN_ROOT_TWO_PI, mass_between};
use crate::numeric::quadrature::{gauss_legendre, legendre_rule};
use crate::numeric::truncated::raw_moments;
use crate::numeric::vector::{PAD, Register, V};

/// Enough for twelve digits on a whole tail.
pub static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| legendre_rule(40));

/// The constant first.
pub type Quartic<R> = [V<R>; 5];

#[inline(always)]
fn value<R: Register>(q: &Quartic<R>, r: V<R>) -> V<R> {
    let top = q[4].mul_add(r, q[3]).mul_add(r, q[2]);
    top.mul_add(r, q[1]).mul_add(r, q[0])
}

/// The quartic in the distance from `r`.
#[inline(always)]
fn moved<R: Register>(q: &Quartic<R>, r: V<R>) -> Quartic<R> {
    let mut terms = *q;
    for first in 0..4 {
        for j in (first..4).rev() {
            terms[j] = terms[j + 1].mul_add(r, terms[j]);
        }
    }
    terms
}

/// 1 / sqrt(x) for a positive, normal x. A root and a division would take as long as all else that
/// is done at a node.
#[inline(always)]
fn inverse_root<R: Register>(x: V<R>) -> V<R> {
    // Halving and negating the bits comes within 4%, and two steps of the binomial series finish.
    let negated = x.shift_right(1).xor(f64::from_bits(u64::MAX));
    let rough = negated.add_bits(f64::from_bits(0x5FE6_EB50_C7B5_37AA));
    let error = 1.0 - x * rough * rough;
    let series = error.mul_add(0.3125, 0.375).mul_add(error, 0.5);
    let near = (rough * error).mul_add(series, rough);
    let error = 1.0 - x * near * near;
    (near * error).mul_add(error.mul_add(0.375, 0.5), near)
}

/// A bit for each lane in which `low` is less than `high`, and neither is NaN.
#[inline(always)]
fn less<R: Register>(low: V<R>, high: impl Into<V<R>>) -> u32 {
    let [first, second] = low.lt(high).bits();
    u32::from(first) | u32::from(second) << R::LANES
}

/// The outer roots of q = c^2, and the lanes in which they are its only real roots.
#[inline(always)]
fn kinks<R: Register>(q: &Quartic<R>, bound: f64) -> ([V<R>; 2], u32) {
    let excess = [q[0] - bound * bound, q[1], q[2], q[3], q[4]];
    // Newton's method, from the roots of the even part.
    let discriminant = q[2] * q[2] - 4.0 * q[4] * excess[0];
    let guess = (-2.0 * excess[0] / (q[2] + discriminant.sqrt())).sqrt();
    let (mut roots, mut settled) = ([-guess, guess], 0);
    for _ in 0..12 {
        let mut moving = 0;
        settled = u32::MAX;
        for root in &mut roots {
            let [value, slope, ..] = moved(&excess, *root);
            let (step, tolerance) = (value / slope, root.abs() * 1e-7);
            settled &= less(step.abs(), tolerance);
            moving |= less(tolerance, step.abs());
            *root = *root - step;
        }
        if moving == 0 {
            break;
        }
    }
    // What is left when they are divided out must have no real root.
    let [low, high] = roots;
    let linear = q[4].mul_add(low + high, q[3]);
    let constant = linear.mul_add(low + high, q[2]) - q[4] * low * high;
    let alone = less(linear * linear, 4.0 * q[4] * constant);
    (roots, settled & alone & less(low + 0.05, high))
}

/// A stretch from `end` outwards, as `Partition` has them, and the lanes in which q is so smooth
/// that it needs no more cuts: rising, convex and not too steep.
#[inline(always)]
fn tail<R: Register>(q: &Quartic<R>, end: V<R>, side: f64, length: V<R>) -> ([V<R>; 3], u32) {
    let [value, first, second, third, fourth] = moved(q, end);
    let (first, bend, inverse) = (first * side, (third * side).min(0.0), 1.0 / value);
    let squared = (second * inverse).max((fourth * inverse).sqrt());
    let steepness = (first * inverse).max(squared.sqrt());
    let convex = less(3.0 * bend * bend, 8.0 * second * fourth);
    let smooth = less(-first, 0.0) & convex & less(steepness, 100.0);
    let empty = length.lt(1e-300);
    let stretch = [
        empty.select(0.0, end),
        empty.select(0.0, side / steepness),
        empty.select(0.0, length * steepness),
    ];
    (stretch, smooth | less(length, 1e-300))
}

/// The integrals of r^j phi between two points.
#[inline(always)]
pub fn between<R: Register>(low: V<R>, high: V<R>) -> [V<R>; 5] {
    let (first, second) = (normal::cut(low), normal::cut(high));
    raw_moments(
        mass_between(&first, &second),
        [(low, first.density), (high, -second.density)],
    )
}

/// Nodes at `end + scale ((1 + growth t)^4 - 1)` for t from 0 to 1.
pub struct Stretch<R> {
    end: V<R>,
    scale: V<R>,
    growth: V<R>,
    width: V<R>,
}

pub struct Node<R> {
    pub r: V<R>,
    /// The normal law's.
    pub mass: V<R>,
    /// The bound over the norm, which is the weight unless it is above 1.
    pub ratio: V<R>,
}

impl<R: Register> Stretch<R> {
    #[inline(always)]
    pub fn new([end, scale, length]: &[[f64; PAD]; 3]) -> Self {
        let (scale, length) = (V::<R>::load(scale, 0), V::<R>::load(length, 0));
        let root = (length + 1.0).sqrt();
        let growth = length / ((root + 1.0) * (root.sqrt() + 1.0));
        Self {
            end: V::load(end, 0),
            scale,
            growth,
            width: 4.0 * growth * scale.abs(),
        }
    }

    #[inline(always)]
    pub fn node(&self, q: &Quartic<R>, bound: f64, (t, share): (f64, f64)) -> Node<R> {
        let grown = self.growth.mul_add(t, 1.0);
        let square = grown * grown;
        let r = square.mul_add(square, -1.0).mul_add(self.scale, self.end);
        let density = exp_parts(r.mul_add(r * -0.5, -LN_ROOT_TWO_PI), V::splat(0.0), 0.0);
        Node {
            r,
            mass: self.width * share * (grown * square) * density,
            ratio: inverse_root(value(q, r).max(1e-300)) * bound,
        }
    }
}

/// The integrals of r^j phi for j up to 4, times the weight and times its square.
pub struct Integrals<R> {
    pub weighted: [V<R>; 5],
    pub squared: [V<R>; 5],
    /// Of the weight alone, where it is below 1.
    pub reduced: V<R>,
}

/// The ranges of a vector of rows, by weight. A lane with fewer pieces than others has zeros.
#[derive(Default)]
pub struct Pieces {
    full: Vec<[[f64; PAD]; 2]>,
    pub reduced: Vec<[[f64; PAD]; 3]>,
    /// Where the weight is 1 on an interval so short that a closed form would cancel.
    narrow: Vec<[[f64; PAD]; 3]>,
    partition: Partition,
}

#[inline(always)]
fn stored<R: Register, const N: usize>(values: &[V<R>; N]) -> [[f64; PAD]; N] {
    let mut lanes = [[0.0; PAD]; N];
    for j in 0..N {
        values[j].store(&mut lanes[j], 0);
    }
    lanes
}

fn set_lane<const N: usize>(
    pieces: &mut Vec<[[f64; PAD]; N]>,
    lane: usize,
    own: impl Iterator<Item = [f64; N]>,
) {
    pieces.iter_mut().flatten().for_each(|all| all[lane] = 0.0);
    for (position, piece) in own.enumerate() {
        if position == pieces.len() {
            pieces.push([[0.0; PAD]; N]);
        }
        for (all, value) in pieces[position].iter_mut().zip(piece) {
            all[lane] = value;
        }
    }
}

impl Pieces {
    /// Cuts the ranges from `from` upwards. Most rows have weight 1 between two kinks and a smooth
    /// tail beyond each; the others are cut one by one.
    #[inline(always)]
    pub fn cut<R: Register>(&mut self, q: &Quartic<R>, bound: f64, from: V<R>) {
        let ([low, high], two) = kinks(q, bound);
        let from = from.clamp(-REACH, REACH);
        let (low, high) = (low.clamp(from, REACH), high.clamp(from, REACH));
        let (upper, upper_smooth) = tail(q, high, 1.0, REACH - high);
        let (lower, lower_smooth) = tail(q, low, -1.0, low - from);
        let usual = (two | !less(from, REACH)) & upper_smooth & lower_smooth;
        self.full.clear();
        self.reduced.clear();
        self.narrow.clear();
        self.full.push(stored(&[low, high]));
        self.reduced.push(stored(&upper));
        if less(from, low) & usual != 0 {
            self.reduced.push(stored(&lower));
        }
        let unusual = !usual & ((1 << V::<R>::LANES) - 1);
        if unusual != 0 {
            self.cut_singly(&stored(q), bound, &stored(&[from])[0], unusual);
        }
    }

    #[inline(never)]
    fn cut_singly(&mut self, q: &[[f64; PAD]; 5], bound: f64, from: &[f64; PAD], lanes: u32) {
        for lane in (0..PAD).filter(|lane| lanes >> lane & 1 == 1) {
            self.partition
                .set(&q.each_ref().map(|all| all[lane]), bound, from[lane]);
            let Partition { full, reduced } = &self.partition;
            let wide = full.iter().filter(|(low, high)| high - low > 0.01);
            let narrow = full.iter().filter(|(low, high)| high - low <= 0.01);
            set_lane(&mut self.full, lane, wide.map(|&ends| ends.into()));
            let narrow = narrow.map(|&(low, high)| [low, high - low, 1.0]);
            set_lane(&mut self.narrow, lane, narrow);
            set_lane(&mut self.reduced, lane, reduced.iter().copied());
        }
    }

    /// Over the pieces that were last cut, with the same quartic and bound.
    #[inline(always)]
    pub fn integrate<R: Register>(&self, q: &Quartic<R>, bound: f64) -> Integrals<R> {
        let (rule, zero) = (RULE.as_slice(), V::<R>::splat(0.0));
        let (mut weighted, mut squared, mut full) = ([zero; 5], [zero; 5], [zero; 5]);
        for piece in &self.reduced {
            let stretch = Stretch::new(piece);
            for &point in rule {
                let Node { r, mass, ratio } = stretch.node(q, bound, point);
                let weight = ratio.min(1.0);
                let mut term = mass * weight;
                for j in 0..5 {
                    weighted[j] = weighted[j] + term;
                    squared[j] = term.mul_add(weight, squared[j]);
                    term = term * r;
                }
            }
        }
        for [low, high] in &self.full {
            let parts = between(V::<R>::load(low, 0), V::load(high, 0));
            for j in 0..5 {
                full[j] = full[j] + parts[j];
            }
        }
        for piece in &self.narrow {
            let (stretch, short) = (Stretch::new(piece), gauss_legendre());
            for point in short.nodes.into_iter().zip(short.weights) {
                let Node { r, mut mass, .. } = stretch.node(q, bound, point);
                for sum in &mut full {
                    *sum = *sum + mass;
                    mass = mass * r;
                }
            }
        }
        let reduced = weighted[0];
        for j in 0..5 {
            weighted[j] = weighted[j] + full[j];
            squared[j] = squared[j] + full[j];
        }
        Integrals {
            weighted,
            squared,
            reduced,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Stream;
    use crate::numeric::vector::{kernel, on_every_level};

    kernel! {
        /// The mean weight, and the mean of its square times r^4.
        fn two_means<R>(q: &[[f64; PAD]; 5], bound: f64, from: &[f64]) -> [[f64; PAD]; 2] {
            let (mut pieces, mut out) = (Pieces::default(), [[0.0; PAD]; 2]);
            for at in V::<R>::steps(PAD) {
                let mut quartic = [V::<R>::splat(0.0); 5];
                for j in 0..5 {
                    quartic[j] = V::load(&q[j], at);
                }
                pieces.cut(&quartic, bound, V::load(from, at));
                let integrals = pieces.integrate(&quartic, bound);
                integrals.weighted[0].store(&mut out[0], at);
                integrals.squared[4].store(&mut out[1], at);
            }
            out
        }
    }

    /// The midpoint rule in asinh(1e5 r), which is fine where the window is narrow.
    fn on_a_grid(q: [f64; 5], bound: f64, from: f64) -> [f64; 2] {
        let (low, high) = ((1e5 * from).asinh(), 9e5f64.asinh());
        let step = (high - low) / 400_000.0;
        (0..400_000).fold([0.0; 2], |[first, second], i| {
            let t = low + step * (f64::from(i) + 0.5);
            let r = 1e-5 * t.sinh();
            let square = q.iter().rev().fold(0.0, |sum, c| sum * r + c);
            let weight = (bound / square.sqrt()).min(1.0);
            let mass = weight * (-0.5 * r * r - LN_ROOT_TWO_PI).exp() * 1e-5 * t.cosh() * step;
            [first + mass, second + mass * weight * r.powi(4)]
        })
    }

    #[test]
    fn agrees_with_a_fine_grid_even_beside_a_leverage_point() {
        for (index, bound) in [(0, 1.5), (1, 2.5), (2, 5.0)] {
            let mut stream = Stream::new(4, index);
            let rows: [[f64; 5]; PAD] = std::array::from_fn(|lane| {
                let [u0, mut u1, u2] =
                    [(); 3].map(|()| crate::Vector::from_vec(stream.normal_vec(3)));
                u1 *= [0.3, 1.0, 2.0, 4.0, 10.0, 1e2, 1e3, 1e4][lane % 8];
                let middle = u1.dot(&u1) + 2.0 * u0.dot(&u2);
                let odd = [2.0 * u0.dot(&u1), 2.0 * u1.dot(&u2)];
                [u0.dot(&u0), odd[0], middle, odd[1], u2.dot(&u2)]
            });
            let from = [(); PAD].map(|()| 1.0 - 4.0 * stream.uniform());
            let q = std::array::from_fn(|j| rows.map(|row| row[j]));
            let levels = on_every_level(|| two_means(&q, bound, &from));
            for lane in 0..PAD {
                let expected = on_a_grid(rows[lane], bound, from[lane]);
                for (found, j) in levels.iter().flat_map(|found| [(found, 0), (found, 1)]) {
                    let error = found[j][lane] / expected[j] - 1.0;
                    assert!(error.abs() < 1e-8, "case {index}, lane {lane}: {error}");
                }
            }
        }
    }

    #[test]
    fn the_inverse_root_has_every_digit() {
        for x in (-60_000..60_000).map(|step| (f64::from(step) * 0.011).exp()) {
            assert!((inverse_root(V::splat(x)).scalar() * x.sqrt() - 1.0).abs() < 1.5e-15);
        }
    }
}

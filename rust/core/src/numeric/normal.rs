//! The standard normal's density, tails and hazard, accurate far into both tails.
//!
//! All of it rests on one rational function for the mean excess h(x) - x, where
//! h(x) = phi(x) / (1 - Phi(x)). The excess is what second derivatives need, and it cannot be had
//! from h by subtraction.

use super::elementary::{exp_m1, exp_parts, ln, polynomial};
use super::vector::{Register, V};

pub const LN_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_8;
const ONE_OVER_ROOT_TWO_PI: f64 = 0.398_942_280_401_432_7;

// From tools/fit_hazard.py; the relative error is 3e-17 on the whole half-line.
const NUMERATOR: [f64; 11] = [
    0.7978845608028654,
    1.1486041283406319,
    0.834716016301308,
    0.39525603546036897,
    0.13364545895175697,
    0.03353288946289415,
    0.006310936817826191,
    0.0008807192676325642,
    8.761613906623602e-05,
    5.661787946483622e-06,
    1.8369361415801882e-07,
];
const DENOMINATOR: [f64; 12] = [
    1.0,
    1.894991368740901,
    1.7725767280671385,
    1.067744509328665,
    0.45727532022593775,
    0.1457493500712407,
    0.035260357288269144,
    0.006485066934015237,
    0.0008920428435278039,
    8.798352629454168e-05,
    5.66178794648364e-06,
    1.8369361415801882e-07,
];

#[inline(always)]
pub(crate) fn density<R: Register>(x: V<R>) -> V<R> {
    const TWO_TO_32: f64 = (1u64 << 32) as f64;
    const BOOST: u32 = 127;
    let x = x.abs().min(39.0);
    // The head has 26 bits, so its square is exact; a rounded square would cost three digits.
    let head = (x + TWO_TO_32) - TWO_TO_32;
    let correction = (head - x) * (head + x) * 0.5;
    // Scaled up and down again, so that the result underflows gradually.
    exp_parts(head * (head * -0.5), correction, f64::from(BOOST))
        * (ONE_OVER_ROOT_TWO_PI / (1u128 << BOOST) as f64)
}

/// |x|, and the two parts of the mean excess there.
#[inline(always)]
fn excess_ratio<R: Register>(x: V<R>) -> (V<R>, V<R>, V<R>) {
    let size = x.abs().min(1e20);
    let top = polynomial(size, &NUMERATOR);
    (size, top, polynomial(size, &DENOMINATOR))
}

/// E[e | e > x], and its distance from x. Their product is the hazard's derivative.
#[derive(Clone, Copy)]
pub(crate) struct Hazard<R> {
    pub value: V<R>,
    pub excess: V<R>,
}

#[inline(always)]
pub(crate) fn hazard<R: Register>(x: V<R>) -> Hazard<R> {
    let (size, top, bottom) = excess_ratio(x);
    let phi = density(x);
    let scaled = size.mul_add(bottom, top);
    let negative = x.lt(0.0);
    // One division serves both signs: it gives the hazard below zero and the excess above.
    let ratio = negative.select(phi * scaled, top) / negative.select(scaled - phi * bottom, bottom);
    Hazard {
        value: negative.select(ratio, ratio + x),
        excess: negative.select(ratio - x, ratio),
    }
}

/// One side of a cut in the normal law.
#[derive(Clone, Copy)]
pub(crate) struct Tail<R> {
    pub mass: V<R>,
    pub hazard: V<R>,
    pub excess: V<R>,
}

/// Both sides of a cut at x: `above` is the tail beyond x, and `below` the tail beyond -x.
#[derive(Clone, Copy)]
pub(crate) struct Cut<R> {
    pub density: V<R>,
    pub above: Tail<R>,
    pub below: Tail<R>,
}

#[inline(always)]
pub(crate) fn cut<R: Register>(x: V<R>) -> Cut<R> {
    let (size, top, bottom) = excess_ratio(x);
    let phi = density(x);
    let scaled = size.mul_add(bottom, top);
    let thin_excess = top / bottom;
    let thin_hazard = thin_excess + x.abs();
    let thin_mass = phi * (bottom / scaled);
    let thick_mass = 1.0 - thin_mass;
    let thick_hazard = phi / thick_mass;
    let thick_excess = thick_hazard + x.abs();
    let negative = x.lt(0.0);
    Cut {
        density: phi,
        above: Tail {
            mass: negative.select(thick_mass, thin_mass),
            hazard: negative.select(thick_hazard, thin_hazard),
            excess: negative.select(thick_excess, thin_excess),
        },
        below: Tail {
            mass: negative.select(thin_mass, thick_mass),
            hazard: negative.select(thin_hazard, thick_hazard),
            excess: negative.select(thin_excess, thick_excess),
        },
    }
}

/// log P(e > x), and the hazard.
#[inline(always)]
pub(crate) fn log_tail<R: Register>(x: V<R>) -> (V<R>, Hazard<R>) {
    let Cut { above, below, .. } = cut(x);
    let negative = x.lt(0.0);
    let logarithm = ln(negative.select(above.mass, above.hazard));
    // What the rounding of 1 - p lost, to first order.
    let lost = (1.0 - above.mass) - below.mass;
    let far = x.mul_add(x * -0.5, -LN_ROOT_TWO_PI) - logarithm;
    let hazard = Hazard {
        value: above.hazard,
        excess: above.excess,
    };
    (negative.select(logarithm + lost, far), hazard)
}

/// The x whose log tail is `log`, which is at most log 1/2. One step gives ten digits, two all.
#[inline(always)]
pub(crate) fn beyond_log_tail<R: Register>(log: V<R>, steps: usize) -> V<R> {
    // Hastings's rational function is within 5e-4, and Halley's method triples the digits.
    let root = (log * -2.0).sqrt();
    let top = polynomial(root, &[2.515517, 0.802853, 0.010328]);
    let mut x = root - top / polynomial(root, &[1.0, 1.432788, 0.189269, 0.001308]);
    for _ in 0..steps {
        let (here, hazard) = log_tail(x);
        let step = (here - log) / hazard.value;
        x = x + step / step.mul_add(hazard.excess * 0.5, 1.0);
    }
    x
}

/// The x with any log tail, to ten digits.
#[inline(always)]
pub(crate) fn with_log_tail<R: Register>(above: V<R>) -> V<R> {
    let below = other_log_tail(above);
    let size = beyond_log_tail(above.min(below), 1);
    above.lt(below).select(size, -size)
}

/// The log of the chance that a log tail leaves, under any law.
#[inline(always)]
pub(crate) fn other_log_tail<R: Register>(log: V<R>) -> V<R> {
    ln((-exp_m1(log)).max(1e-300))
}

/// P(low < e < high) from the cuts at its ends, without subtracting numbers near one.
#[inline(always)]
pub(crate) fn mass_between<R: Register>(low: &Cut<R>, high: &Cut<R>) -> V<R> {
    let in_upper_half = low.above.mass.lt(0.5);
    in_upper_half.select(
        low.above.mass - high.above.mass,
        high.below.mass - low.below.mass,
    )
}

/// The same functions of one number.
pub mod scalar {
    use super::V;

    pub fn density(x: f64) -> f64 {
        super::density(V::splat(x)).scalar()
    }

    /// P(e > x).
    pub fn tail(x: f64) -> f64 {
        super::cut(V::splat(x)).above.mass.scalar()
    }

    pub fn log_tail(x: f64) -> f64 {
        super::log_tail(V::splat(x)).0.scalar()
    }

    /// h(x) and h(x) - x.
    pub fn hazard(x: f64) -> (f64, f64) {
        let hazard = super::hazard(V::splat(x));
        (hazard.value.scalar(), hazard.excess.scalar())
    }

    /// The x with P(e > x) = p, for p strictly between 0 and 1.
    pub fn upper_quantile(p: f64) -> f64 {
        if p > 0.5 {
            return -upper_quantile(1.0 - p);
        }
        // The log tail is concave, so Newton's method closes in from above.
        let mut x = (-2.0 * p.ln()).sqrt();
        for _ in 0..12 {
            x += (log_tail(x) - p.ln()) / hazard(x).0;
        }
        x
    }
}

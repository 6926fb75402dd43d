//! Special functions to about seven digits.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

use crate::numeric::elementary::taylor;
use crate::numeric::vector::{Register, S};

/// The normal law counts as having no mass beyond this.
pub const EDGE: f32 = 6.5;
const TWO_TO_23: f32 = (1 << 23) as f32;

// From tools/fit_hazard.py: the fourth root of the hazard on [-6.5, 7.5].
const NUMERATOR: [f64; 8] = [
    0.9451157877046336,
    0.8537733117429646,
    0.37997155271104366,
    0.1016721281772207,
    0.017086577951887474,
    0.0017843164018525217,
    0.0001071118818056572,
    2.851837838568581e-06,
];
const DENOMINATOR: [f64; 8] = [
    1.0,
    0.7038819818277533,
    0.28716110979134396,
    0.06691868600892051,
    0.010303171519195272,
    0.0009153418402736431,
    4.955668565888904e-05,
    7.905640157943517e-07,
];

#[inline(always)]
fn polynomial<R: Register, const N: usize>(x: S<R>, coefficients: &[f64; N]) -> S<R> {
    let mut sum = S::splat(coefficients[N - 1] as f32);
    for j in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[j] as f32);
    }
    sum
}

/// Arguments beyond 80 in size count as 80.
#[inline(always)]
pub fn exp<R: Register>(x: S<R>) -> S<R> {
    // Adding this leaves the rounded, biased exponent in the lowest bits.
    const SHIFTER: f32 = 1.5 * TWO_TO_23 + 127.0;
    let x = x.clamp(-80.0, 80.0);
    let shifted = x.mul_add(LOG2_E, SHIFTER);
    let rest = (shifted - SHIFTER).mul_add(-LN_2, x);
    polynomial(rest, &const { taylor::<8>(0, 1, 1.0) }) * shifted.raise_bits()
}

/// The logarithm of a uniform u, given as u below 1/2 and as u - 1 above, which keeps the digits
/// at both ends.
#[inline(always)]
pub fn ln_of_uniform<R: Register>(wrapped: S<R>) -> S<R> {
    const ATANH: [f64; 5] = [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0];
    let whole = wrapped.lt(0.0).select(1.0, 0.0);
    // The exponent's bits of sqrt(2) u: u over that power of two is within sqrt(2) of 1.
    let carry = f32::from_bits(1f32.to_bits() - FRAC_1_SQRT_2.to_bits());
    let power = (whole + wrapped).add_bits(carry).and(f32::INFINITY);
    let exponent = power.bits_as_number().mul_add(1.0 / TWO_TO_23, -127.0);
    let ratio = ((whole - power) + wrapped) / ((whole + power) + wrapped);
    exponent.mul_add(LN_2, ratio * polynomial(ratio * ratio, &ATANH))
}

/// The sine and cosine of `turn` times 2 pi, for `turn` between -1/2 and 1/2.
#[inline(always)]
pub fn sin_cos_of_turn<R: Register>(turn: S<R>) -> (S<R>, S<R>) {
    // sin(a) = sin(pi - a) and cos(a) = sin(pi / 2 - a) bring both within a quarter turn.
    let size = turn.abs();
    let sine = sine(size.min(0.5 - size)).times_sign(turn);
    (sine, self::sine(0.25 - size))
}

#[inline(always)]
fn sine<R: Register>(turn: S<R>) -> S<R> {
    let angle = turn * (2.0 * PI);
    angle * polynomial(angle * angle, &const { taylor::<7>(1, 2, -1.0) })
}

/// The sums of a polynomial's even and odd terms, the odd ones over x.
#[inline(always)]
fn even_and_odd<R: Register>(square: S<R>, c: &[f64; 8]) -> (S<R>, S<R>) {
    let even = polynomial(square, &[c[0], c[2], c[4], c[6]]);
    (even, polynomial(square, &[c[1], c[3], c[5], c[7]]))
}

/// E[e | e > x], for x from `-EDGE` on. It loses digits beyond 7.5.
#[inline(always)]
pub fn hazard<R: Register>(x: S<R>) -> S<R> {
    let (top, bottom) = (
        even_and_odd(x * x, &NUMERATOR),
        even_and_odd(x * x, &DENOMINATOR),
    );
    let root = top.1.mul_add(x, top.0) / bottom.1.mul_add(x, bottom.0);
    let square = root * root;
    square * square
}

/// Both sides of a cut. The density is `above * below / (above + below)`, so two hazards give all.
#[derive(Clone, Copy)]
pub struct Cut<R: Register> {
    /// Where it is, within the edges.
    pub at: S<R>,
    /// The hazards at it and at its negative.
    pub above: S<R>,
    pub below: S<R>,
    /// `below`, or zero at an edge: the eighth moment would notice the difference.
    thinned: S<R>,
}

impl<R: Register> Cut<R> {
    #[inline(always)]
    pub fn new(x: S<R>) -> Self {
        let at = x.clamp(-EDGE, EDGE);
        let below = hazard(-at);
        Self {
            at,
            above: hazard(at),
            below,
            thinned: (at * at).lt(EDGE * EDGE).select(below, 0.0),
        }
    }

    /// The mass above the cut, and the density at it.
    #[inline(always)]
    pub fn mass_and_density(&self) -> (S<R>, S<R>) {
        let inverse = 1.0 / (self.above + self.below);
        (self.below * inverse, self.binary_information() * inverse)
    }

    /// The variance of the score of a row that shows only its side.
    #[inline(always)]
    pub fn binary_information(&self) -> S<R> {
        self.above * self.thinned
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::normal::scalar;
    use crate::numeric::vector::{kernel, on_every_level};

    kernel! {
        fn values<R>(x: f32) -> [f32; 4] {
            let (mass, density) = Cut::<R>::new(S::splat(x)).mass_and_density();
            let [a, b] = [exp(S::<R>::splat(x)).pack(), hazard(S::<R>::splat(x)).pack()];
            [a.0[0], b.0[5], mass.pack().0[10], density.pack().0[15]]
        }
    }

    #[test]
    fn every_instruction_set_is_close_to_double_precision() {
        on_every_level(|| {
            for x in (-6500..7500).map(|step| step as f32 * 1e-3) {
                let (found, x) = (values(x).map(f64::from), f64::from(x));
                let exact = [
                    x.exp(),
                    scalar::hazard(x).0,
                    scalar::tail(x),
                    scalar::density(x),
                ];
                let units = [x.exp(), 1.0 + exact[1], 1.0, 1.0];
                for j in 0..4 {
                    assert!(
                        (found[j] - exact[j]).abs() < 1.5e-6 * units[j],
                        "{j} at {x}"
                    );
                }
            }
        });
    }
}

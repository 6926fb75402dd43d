//! Vector exp, log, sine and cosine, to about one unit in the last place.

use std::f64::consts::{LN_2, LOG2_E, PI, SQRT_2};

use super::vector::{Register, V};

/// The leading 32 bits of log 2, so that its multiples are exact, and the rest.
const LN_2_HIGH: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// Taylor coefficients `sign^j / (first + step j)!`.
pub const fn taylor<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut j, mut order, mut factorial) = (0, 0, 1.0);
    while j < N {
        while order < first + step * j {
            order += 1;
            factorial *= order as f64;
        }
        terms[j] = 1.0 / factorial;
        factorial *= sign;
        j += 1;
    }
    terms
}

/// Horner's rule, the constant first.
#[inline(always)]
pub fn polynomial<R: Register, const N: usize>(x: V<R>, coefficients: &[f64; N]) -> V<R> {
    let mut sum = V::splat(coefficients[N - 1]);
    for j in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[j]);
    }
    sum
}

/// Horner's rule on the even and the odd powers apart, which halves the wait for each result.
#[inline(always)]
pub fn in_two_chains<R: Register>(x: V<R>, coefficients: &[f64; 10]) -> V<R> {
    let (mut even, mut odd) = (V::splat(coefficients[8]), V::splat(coefficients[9]));
    for j in [6, 4, 2, 0] {
        even = even.mul_add(x * x, coefficients[j]);
        odd = odd.mul_add(x * x, coefficients[j + 1]);
    }
    odd.mul_add(x, even)
}

/// `2^boost exp(x + small)`, which must be a normal number. `small` keeps its own digits.
#[inline(always)]
pub fn exp_parts<R: Register>(x: V<R>, small: V<R>, boost: f64) -> V<R> {
    // Adding this leaves the rounded, biased exponent in the lowest bits.
    let shifter = 1.5 * TWO_TO_52 + 1023.0 + boost;
    let shifted = x.mul_add(LOG2_E, shifter);
    let exponent = shifted - shifter;
    let rest = exponent.mul_add(-LN_2_HIGH, x) + exponent.mul_add(-LN_2_LOW, small);
    // Even and odd powers apart: two short chains.
    let square = rest * rest;
    let even = polynomial(square, &const { taylor::<7>(0, 2, 1.0) });
    let odd = polynomial(square, &const { taylor::<6>(1, 2, 1.0) });
    odd.mul_add(rest, even) * shifted.shift_left(52)
}

/// The exponential; arguments beyond 700 in size count as 700.
#[inline(always)]
pub fn exp<R: Register>(x: V<R>) -> V<R> {
    exp_parts(x.clamp(-700.0, 700.0), V::splat(0.0), 0.0)
}

/// exp(x) - 1, to fourteen digits however small x is.
#[inline(always)]
pub fn exp_m1<R: Register>(x: V<R>) -> V<R> {
    const SERIES: [f64; 6] = [1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0];
    x.abs()
        .lt(0.01)
        .select(x * polynomial(x, &SERIES), exp(x) - 1.0)
}

/// The logarithm of a positive, normal number.
#[inline(always)]
pub fn ln<R: Register>(x: V<R>) -> V<R> {
    const ATANH: [f64; 10] = {
        let mut terms = [0.0; 10];
        let mut j = 0;
        while j < 10 {
            terms[j] = 2.0 / (2 * j + 1) as f64;
            j += 1;
        }
        terms
    };
    let mantissa = x.and(f64::from_bits((1 << 52) - 1)).or(1.0);
    let exponent = x.shift_right(52).or(TWO_TO_52) - (TWO_TO_52 + 1023.0);
    let high = mantissa.gt(SQRT_2);
    let centre = high.select(2.0, 1.0);
    let ratio = (mantissa - centre) / (mantissa + centre);
    let exponent = high.select(exponent + 1.0, exponent);
    exponent.mul_add(LN_2, ratio * in_two_chains(ratio * ratio, &ATANH))
}

/// log(1 + x), with all the digits of a small x.
#[inline(always)]
pub fn ln_1p<R: Register>(x: V<R>) -> V<R> {
    let sum = x + 1.0;
    ln(sum) + (x - (sum - 1.0)) / sum
}

/// The sine and cosine of `turn` times 2 pi, for `turn` between -1/2 and 1/2.
#[inline(always)]
pub fn sin_cos_of_turn<R: Register>(turn: V<R>) -> (V<R>, V<R>) {
    let half_angle = turn * PI;
    let square = half_angle * half_angle;
    let sine = half_angle * polynomial(square, &const { taylor::<10>(1, 2, -1.0) });
    let cosine = polynomial(square, &const { taylor::<11>(0, 2, -1.0) });
    let twice = sine + sine;
    (twice * cosine, twice.mul_add(-sine, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_library() {
        for step in -2000..=2000 {
            let t = f64::from(step) / 2000.0;
            let x = 690.0 * t * t * t;
            assert!((exp(V::splat(x)).scalar() / x.exp() - 1.0).abs() < 1e-15);
            let y = x.exp();
            assert!((ln(V::splat(y)).scalar() - y.ln()).abs() <= 1e-15 * y.ln().abs());
            let (sine, cosine) = sin_cos_of_turn(V::splat(t / 2.0));
            assert!((sine.scalar() - (PI * t).sin()).abs() < 2e-15);
            assert!((cosine.scalar() - (PI * t).cos()).abs() < 2e-15);
        }
    }
}

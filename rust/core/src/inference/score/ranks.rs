//! Where errors lie in their law, and Legendre polynomials of that. A place is kept as the log of
//! the chance above it, which holds its digits in both tails.

use crate::model::law::Law;
use crate::numeric::elementary::exp_m1;
use crate::numeric::vector::{Register, V, kernel};

pub(super) const MOST_ORDERS: usize = 6;
/// Stands for the log of no chance at all.
const NEVER: f64 = -1e100;

/// The polynomials of orders 1 on, at a share between 0 and 1.
#[inline(always)]
pub(super) fn legendre<R: Register>(share: V<R>) -> [V<R>; MOST_ORDERS] {
    let x = share.mul_add(2.0, -1.0);
    let (mut values, mut before) = ([x; MOST_ORDERS], V::splat(1.0));
    for k in 1..MOST_ORDERS {
        let ratio = k as f64 / (k + 1) as f64;
        values[k] = (x * (1.0 + ratio)).mul_add(values[k - 1], before * -ratio);
        before = values[k - 1];
    }
    values
}

/// Their means between two shares, by Gauss's rule of four points, which is exact for them.
#[inline(always)]
pub(super) fn mean_legendre<R: Register>(from: V<R>, to: V<R>) -> [V<R>; MOST_ORDERS] {
    const RULE: [(f64, f64); 2] = [
        (0.069_431_844_202_973_71, 0.173_927_422_568_726_92),
        (0.330_009_478_207_571_87, 0.326_072_577_431_273_05),
    ];
    let mut means = [V::splat(0.0); MOST_ORDERS];
    for (node, weight) in RULE {
        let inset = (to - from) * node;
        let (first, second) = (legendre(from + inset), legendre(to - inset));
        for k in 0..MOST_ORDERS {
            means[k] = (first[k] + second[k]).mul_add(weight, means[k]);
        }
    }
    means
}

/// Sets `places` to those of errors, which may be infinite.
pub(super) fn locate(law: &Law, errors: &[f64], places: &mut [f64]) {
    if errors.iter().any(|error| error.is_finite()) {
        for (place, error) in places.iter_mut().zip(errors) {
            *place = if error.is_finite() {
                error.clamp(-1e30, 1e30)
            } else {
                0.0
            };
        }
        law.map_log_tails(1.0, places);
    }
    for (place, &error) in places.iter_mut().zip(errors) {
        let beyond = if error > 0.0 { NEVER } else { 0.0 };
        *place = if error.is_finite() { *place } else { beyond };
    }
}

/// Likewise for both ends of ranges. Most have one finite end or two equal ones, and so take one
/// evaluation.
pub(super) fn locate_ranges(law: &Law, [low, high]: [&mut [f64]; 2], [from, to]: [&mut [f64]; 2]) {
    let is_band = |(low, high): (&f64, &f64)| low < high && (high - low).is_finite();
    if low.iter().zip(&*high).any(is_band) {
        locate(law, low, from);
        return locate(law, high, to);
    }
    for ((end, low), high) in to.iter_mut().zip(&*low).zip(&*high) {
        *end = if low.is_finite() { *low } else { *high };
    }
    locate(law, to, from);
    for (((from, to), low), high) in from.iter_mut().zip(to).zip(&*low).zip(&*high) {
        *to = if high.is_finite() { *from } else { NEVER };
        *from = if low.is_finite() { *from } else { 0.0 };
    }
}

kernel! {
    /// The polynomials' means over each row's range of places, as shares of the places `within`.
    pub(super) fn smooth_moments<R>(range: [&[f64]; 2], within: Option<[&[f64]; 2]>, out: [&mut [f64]; MOST_ORDERS]) {
        let are_points = range[0] == range[1];
        for at in V::<R>::steps(range[0].len()) {
            let (start, end) = match within {
                Some([left, right]) => (V::<R>::load(left, at), V::load(right, at)),
                None => (V::splat(0.0), V::splat(NEVER)),
            };
            let whole = 1.0 / exp_m1(end - start).min(-1e-300);
            let from = (exp_m1(V::load(range[0], at) - start) * whole).clamp(0.0, 1.0);
            let means = if are_points {
                legendre(from)
            } else {
                mean_legendre(from, (exp_m1(V::load(range[1], at) - start) * whole).clamp(0.0, 1.0))
            };
            for k in 0..MOST_ORDERS {
                means[k].store(out[k], at);
            }
        }
    }
}

//! Moments of the standard normal beyond a cut, up to order 8.

use super::elementary::{exp, ln};
use super::normal::{self, Hazard};
use super::panel::{Panel, padded};
use super::precision::Precision;
use super::vector::{Register, V, kernel};

pub const ORDERS: usize = 9;

pub(crate) const BINOMIAL: [[f64; ORDERS]; ORDERS] = {
    let mut table = [[0.0; ORDERS]; ORDERS];
    let mut k = 0;
    while k < ORDERS {
        table[k][0] = 1.0;
        let mut j = 1;
        while j <= k {
            table[k][j] = table[k - 1][j - 1] + table[k - 1][j];
            j += 1;
        }
        k += 1;
    }
    table
};

/// Continues `m[k] = (k - 1) m[k - 2] + edge(k)` from the orders 0 and 1, where `edge(k)` sums
/// `weight cut^(k - 1)` over the ends. With the hazard for weight these are E[e^k | e > cut]; with
/// the density, signed, they are the integrals of e^k phi between the cuts.
#[inline(always)]
pub(crate) fn raw_moments<R: Register, const ENDS: usize, const N: usize>(
    mass: V<R>,
    mut ends: [(V<R>, V<R>); ENDS],
) -> [V<R>; N] {
    let mut moments = [mass; N];
    for k in 1..N {
        let mut sum = V::splat(0.0);
        for (cut, weight) in &mut ends {
            sum = sum + *weight;
            *weight = *weight * *cut;
        }
        if k > 1 {
            sum = moments[k - 2].mul_add((k - 1) as f64, sum);
        }
        moments[k] = sum;
    }
    moments
}

/// log P(low < e < high), and E[e^k | low < e < high] up to order 4. Either end may be infinite.
#[inline(always)]
pub(crate) fn between<R: Register>(low: V<R>, high: V<R>) -> (V<R>, [V<R>; 5]) {
    let (low, high) = (low.clamp(-1e9, 1e9), high.clamp(-1e9, 1e9));
    // Mirrored so that the interval leans to the upper tail, where logarithms keep the digits.
    let mirrored = (low + high).lt(0.0);
    let (near, far) = (mirrored.select(-high, low), mirrored.select(-low, high));
    let ((log_near, at_near), (log_far, at_far)) = (normal::log_tail(near), normal::log_tail(far));
    let log_share = log_far - log_near;
    let share = log_share.lt(-600.0).select(0.0, exp(log_share));
    let rest = (1.0 - share).max(1e-300);
    let ends = [
        (near, at_near.value / rest),
        (far, -at_far.value * share / rest),
    ];
    let mut moments: [V<R>; 5] = raw_moments(V::splat(1.0), ends);
    for odd in [1, 3] {
        moments[odd] = mirrored.select(-moments[odd], moments[odd]);
    }
    (log_near + ln(rest), moments)
}

/// E[(e - h)^k | e > cut], h being the hazard.
#[inline(always)]
pub(crate) fn central_moments<R: Register>(
    cut: V<R>,
    hazard: Hazard<R>,
    precision: Precision,
) -> [V<R>; ORDERS] {
    // Stein's identity, applied to (e - h)^k.
    let mut moments = [V::splat(1.0); ORDERS];
    moments[1] = V::splat(0.0);
    let mut edge = -hazard.excess;
    for k in 1..ORDERS - 1 {
        moments[k + 1] = moments[k - 1].mul_add(k as f64, hazard.value * (edge - moments[k]));
        edge = edge * -hazard.excess;
    }
    let far = cut.gt(precision.far());
    if far.any() {
        let distant = far_central_moments(far.select(cut, 40.0));
        for k in 2..ORDERS {
            moments[k] = far.select(distant[k], moments[k]);
        }
    }
    moments
}

/// Far out, e - cut is nearly exponential, and centring its moments loses little. They are the
/// decaying solution of a recurrence, so Miller's backward sweep finds them.
#[inline(always)]
fn far_central_moments<R: Register>(cut: V<R>) -> [V<R>; ORDERS] {
    // The error of the start shrinks like exp(-2 cut (sqrt(terms) - sqrt 8)).
    let mut terms = 40;
    for (below, needed) in [(6.0, 72), (3.0, 128), (2.0, 200), (1.4, 310), (1.0, 440)] {
        if cut.lt(below).any() {
            terms = needed;
        }
    }
    let inverse = 1.0 / cut;
    let inverse_square = inverse * inverse;
    // Scaled by cut^k / k!, with room to grow. The start is the recurrence's own fixed ratio.
    let mut current = V::splat(1e-290);
    let growth = inverse_square.mul_add(4.0 * (terms as f64 + 1.5), 1.0);
    let mut next = current * 2.0 / (growth.sqrt() + 1.0);
    for k in (ORDERS..=terms).rev() {
        (current, next) = (
            next.mul_add(inverse_square * (k + 1) as f64, current),
            current,
        );
    }
    let mut beyond = [current; ORDERS];
    for k in (1..ORDERS).rev() {
        (current, next) = (
            next.mul_add(inverse_square * (k + 1) as f64, current),
            current,
        );
        beyond[k - 1] = current;
    }
    let mut scale = 1.0 / current;
    for (k, moment) in beyond.iter_mut().enumerate() {
        *moment = *moment * scale;
        scale = scale * inverse * (k + 1) as f64;
    }
    let shift = -beyond[1];
    let mut central = beyond;
    for k in 2..ORDERS {
        let mut sum = V::splat(1.0);
        for j in 1..=k {
            sum = sum.mul_add(shift, beyond[j] * BINOMIAL[k][j]);
        }
        central[k] = sum;
    }
    central
}

/// Density, tail, log tail, hazard, excess; then the raw and the central moments.
pub const TABULATED: usize = 5 + 2 * ORDERS;

#[inline(always)]
fn every_function<R: Register>(x: V<R>) -> [V<R>; TABULATED] {
    let mut values = [x; TABULATED];
    let (cut, hazard) = (normal::cut(x), normal::hazard(x));
    let log_tail = normal::log_tail(x).0;
    let tails = [
        cut.density,
        cut.above.mass,
        log_tail,
        hazard.value,
        hazard.excess,
    ];
    let raw: [_; ORDERS] = raw_moments(V::splat(1.0), [(x, hazard.value)]);
    values[..5].copy_from_slice(&tails);
    values[5..5 + ORDERS].copy_from_slice(&raw);
    values[5 + ORDERS..].copy_from_slice(&central_moments(x, hazard, Precision::Full));
    values
}

kernel! {
    fn tabulate_padded<R>(cuts: &[f64], out: &mut [Vec<f64>]) {
        for at in V::<R>::steps(cuts.len()) {
            for (value, column) in every_function(V::<R>::load(cuts, at)).iter().zip(&mut *out) {
                value.store(column, at);
            }
        }
    }
}

/// Every special function at every cut, a column each, for checks against high precision.
pub fn tabulate(cuts: &[f64], scalar: bool) -> Vec<Vec<f64>> {
    let mut out = vec![vec![0.0; padded(cuts.len())]; TABULATED];
    if scalar {
        for (row, &cut) in cuts.iter().enumerate() {
            for (value, column) in every_function(V::splat(cut)).iter().zip(&mut out) {
                column[row] = value.scalar();
            }
        }
    } else {
        tabulate_padded(Panel::from_values(cuts).values(), &mut out);
    }
    out.iter_mut()
        .for_each(|column| column.truncate(cuts.len()));
    out
}

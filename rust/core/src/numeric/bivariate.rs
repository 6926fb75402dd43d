//! The logarithm of P(X < h, Y < k) for standard normals with correlation rho, and its derivatives.
//!
//! Drezner and Wesolowsky's (1990) integral over the correlation is quick, but its error is
//! absolute. Small probabilities are therefore done again as sums of positive terms, in logs. Both
//! ways trade a correlation near 1 for a small one, by conditioning on Z = (Y - rho X) / s, where
//! s^2 = 1 - rho^2. With z = (k - rho h) / s and q the sign of rho,
//!
//! F(h, k; rho) = Phi(h) Phi(z) + q F(-q z, q k; -s).

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::OnceLock;

use super::elementary::{exp, ln};
use super::normal::{self, LN_ROOT_TWO_PI};
use super::panel::Panel;
use super::quadrature::{gauss_legendre, legendre_rule};
use super::vector::{Register, V, kernel};

/// Below this probability, the quick integral has fewer than 11 digits.
const SMALL: f64 = 2e-4;
/// The quick integral takes larger arguments as this one, which keeps clear of slow subnormals.
const REACH: f64 = 15.0;
const MOST_NODES: usize = 12;

/// A correlation, with what all rows share.
pub struct Correlation {
    pub rho: f64,
    /// The root of 1 - rho^2.
    pub root: f64,
    /// Whether the quick integral runs to -root instead of rho.
    turned: bool,
    /// The factors of hk and of h^2 + k^2 in the exponent, and the weight.
    nodes: [[f64; 3]; MOST_NODES],
    count: usize,
}

impl Correlation {
    pub fn new(rho: f64) -> Self {
        Self::with_root(rho, ((1.0 - rho) * (1.0 + rho)).sqrt())
    }

    /// From atanh rho, which keeps the digits of 1 - rho^2.
    pub fn from_angle(angle: f64) -> Self {
        Self::with_root(angle.tanh(), 1.0 / angle.cosh())
    }

    fn with_root(rho: f64, root: f64) -> Self {
        static RULES: OnceLock<Vec<Vec<(f64, f64)>>> = OnceLock::new();
        let rules = RULES.get_or_init(|| (0..=MOST_NODES).map(legendre_rule).collect());
        let root = root.max(1e-20);
        let turned = rho.abs() > FRAC_1_SQRT_2;
        let end = if turned { -root } else { rho };
        let count = (3 + (12.5 * end.abs()).ceil() as usize).min(MOST_NODES);
        let (arc, mut nodes) = (end.asin(), [[0.0; 3]; MOST_NODES]);
        for (node, (position, weight)) in nodes.iter_mut().zip(&rules[count]) {
            let sine = (arc * position).sin();
            let secant_squared = 1.0 / (1.0 - sine * sine);
            *node = [
                sine * secant_squared,
                -0.5 * secant_squared,
                weight * arc / TAU,
            ];
        }
        Self {
            rho,
            root,
            turned,
            nodes,
            count,
        }
    }

    /// F(h, k) - Phi(h) Phi(k), at rho or, if turned, at -root.
    #[inline(always)]
    fn dependence<R: Register>(&self, h: V<R>, k: V<R>) -> V<R> {
        let (product, squares) = (h * k, h.mul_add(h, k * k));
        let mut sum = V::splat(0.0);
        for &[cross, square, weight] in &self.nodes[..self.count] {
            let exponent = product.mul_add(cross, squares * square);
            sum = exp(exponent.max(-300.0)).mul_add(weight, sum);
        }
        sum
    }
}

/// The log probability, and the derivatives of the probability over the probability itself.
#[derive(Clone, Copy)]
pub(crate) struct Corner<R> {
    pub log: V<R>,
    pub by_h: V<R>,
    pub by_k: V<R>,
    /// The derivative in rho is the joint density.
    pub by_rho: V<R>,
    /// k in the standard units of Y given X = h, and the reverse.
    pub k_given_h: V<R>,
    pub h_given_k: V<R>,
}

/// (k - rho h) / root, without the rounding of a rho near -1 or 1.
#[inline(always)]
fn given<R: Register>(k: V<R>, h: V<R>, rho: V<R>, root: V<R>) -> V<R> {
    let signed = rho.lt(0.0).select(-h, h);
    signed.mul_add(root / (rho.abs() + 1.0), (k - signed) * (1.0 / root))
}

/// Each lane's correlation is `sign` (1 or -1) times that of `correlation`.
#[inline(always)]
pub(crate) fn corner<R: Register>(
    h: V<R>,
    k: V<R>,
    sign: V<R>,
    correlation: &Correlation,
) -> Corner<R> {
    let (h, k) = (h.clamp(-1e9, 1e9), k.clamp(-1e9, 1e9));
    let (rho, root) = (sign * correlation.rho, V::splat(correlation.root));
    let (k_given_h, h_given_k) = (given(k, h, rho, root), given(h, k, rho, root));
    let (near_h, near_k) = (h.clamp(-REACH, REACH), k.clamp(-REACH, REACH));
    let near_z = k_given_h.clamp(-REACH, REACH);
    let (at_h, at_k, at_z) = (
        normal::cut(near_h),
        normal::cut(near_k),
        normal::cut(near_z),
    );
    let chance = if correlation.turned {
        let negative = rho.lt(0.0);
        let product = negative.select(
            at_z.below.mass * at_k.above.mass,
            at_z.above.mass * at_k.below.mass,
        );
        let rest = product + correlation.dependence(-near_z, near_k);
        (at_h.below.mass).mul_add(at_z.below.mass, negative.select(-rest, rest))
    } else {
        let dependence = sign * correlation.dependence(sign * near_h, near_k);
        at_h.below.mass.mul_add(at_k.below.mass, dependence)
    };
    let small = chance.lt(SMALL);
    let chance = chance.clamp(SMALL, 1.0);
    let inverse = 1.0 / chance;
    let other_way = normal::cut(h_given_k.clamp(-REACH, REACH)).below.mass;
    let mut corner = Corner {
        log: ln(chance),
        by_h: at_h.density * at_z.below.mass * inverse,
        by_k: at_k.density * other_way * inverse,
        by_rho: at_h.density * at_z.density * inverse * (1.0 / correlation.root),
        k_given_h,
        h_given_k,
    };
    if small.any() {
        let log = R::outlined(
            #[inline(always)]
            || log_chance(h, k, rho, root),
        );
        let (from_h, from_k) = (log_density(h) - log, log_density(k) - log);
        let by_h = exp((from_h + log_below(k_given_h)).max(-230.0));
        let by_k = exp((from_k + log_below(h_given_k)).max(-230.0));
        let by_rho = exp((from_h + log_density(k_given_h)).max(-230.0)) / root;
        corner.log = small.select(log, corner.log);
        corner.by_h = small.select(by_h, corner.by_h);
        corner.by_k = small.select(by_k, corner.by_k);
        corner.by_rho = small.select(by_rho, corner.by_rho);
    }
    corner
}

#[inline(always)]
fn log_density<R: Register>(x: V<R>) -> V<R> {
    x.mul_add(x * -0.5, -LN_ROOT_TWO_PI)
}

#[inline(always)]
fn log_below<R: Register>(x: V<R>) -> V<R> {
    R::outlined(
        #[inline(always)]
        || normal::log_tail(-x).0,
    )
}

#[inline(always)]
fn log_sum<R: Register>(a: V<R>, b: V<R>) -> V<R> {
    a.max(b) + ln(exp(-(a - b).abs()) + 1.0)
}

/// log P(low < X < high), for an interval whose middle is not above zero.
#[inline(always)]
fn log_between<R: Register>(low: V<R>, high: V<R>) -> V<R> {
    let (width, middle, upper) = (high - low, (high + low) * 0.5, log_below(high));
    let share = log_below(low) - upper;
    let bend = middle.mul_add(middle, -1.0) * width * width * (1.0 / 24.0);
    let sliver = log_density(middle) + ln(width) + bend;
    share.gt(-5e-3).select(sliver, upper + ln(1.0 - exp(share)))
}

/// The careful way (our derivation): every term is positive.
#[inline(always)]
fn log_chance<R: Register>(h: V<R>, k: V<R>, rho: V<R>, root: V<R>) -> V<R> {
    const NOTHING: f64 = -1e300;
    let (steep, z) = (rho.gt(FRAC_1_SQRT_2), given(k, h, rho, root));
    let rectangle = steep.select(log_below(h) + log_below(z), NOTHING);
    let h = steep.select(-z, h);
    let (rho, root) = (steep.select(-root, rho), steep.select(rho, root));
    // F(h, k) = P(-k < X < h) + F(-h, -k), so only corners with h + k at most 0 are integrated.
    let (low, high, mirrored) = (h.min(k), h.max(k), (h + k).gt(0.0));
    let band = mirrored.select(log_between(-high, low), NOTHING);
    let (h, k) = (mirrored.select(-high, low), mirrored.select(-low, high));
    let integral = log_integral(h, given(k, h, rho, root), rho / root);
    log_sum(rectangle, log_sum(band, integral))
}

/// The log of the integral of phi(h - t) Phi(z + slope t) over positive t.
///
/// The integrand is log-concave and falls from about t = 0, so its slope and least curvature tell
/// where it is spent. Within that range it has no sharp bend, for the corners that reach here.
#[inline(always)]
fn log_integral<R: Register>(h: V<R>, z: V<R>, slope: V<R>) -> V<R> {
    const SPENT: f64 = 32.0;
    let (first, hazard) = normal::log_tail(-z);
    let fall = -slope.mul_add(hazard.value, h);
    let bend = slope * slope * hazard.value * hazard.excess;
    let curvature = slope.lt(0.0).select(bend, 0.0) + 1.0;
    let half = SPENT / (fall + fall.mul_add(fall, curvature * (2.0 * SPENT)).sqrt());
    let (rule, mut sum) = (gauss_legendre(), V::splat(0.0));
    for step in 0..2 * rule.nodes.len() {
        let (part, node) = (step / rule.nodes.len(), step % rule.nodes.len());
        let t = half * (rule.nodes[node] + part as f64);
        let change = log_below(slope.mul_add(t, z)) - first;
        let exponent = t.mul_add(t.mul_add(-0.5, h), change);
        sum = exp(exponent.clamp(-300.0, 300.0)).mul_add(rule.weights[node], sum);
    }
    log_density(h) + first + ln(sum * half)
}

kernel! {
    fn tabulate_padded<R>(h: &[f64], k: &[f64], correlation: &Correlation, out: &mut [Panel; 4]) {
        for at in V::<R>::steps(h.len()) {
            let found = corner(V::<R>::load(h, at), V::load(k, at), V::splat(1.0), correlation);
            for (value, column) in [found.log, found.by_h, found.by_k, found.by_rho].iter().zip(&mut *out) {
                value.store(column.values_mut(), at);
            }
        }
    }
}

/// The log probability on every row, and its derivatives in h, k and rho.
pub fn tabulate(h: &Panel, k: &Panel, correlation: &Correlation) -> [Panel; 4] {
    let mut out = [(); 4].map(|()| Panel::zeros(h.rows(), 1));
    tabulate_padded(h.values(), k.values(), correlation, &mut out);
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::on_every_level;

    #[test]
    fn the_two_ways_agree_on_every_instruction_set() {
        let grid: Vec<f64> = (-7..=8).map(|step| 0.61 * f64::from(step)).collect();
        for angle in (-12..=12).map(|step| 0.05 * f64::from(step * i32::abs(step))) {
            let correlation = Correlation::from_angle(angle);
            let (rho, root) = (V::splat(correlation.rho), V::splat(correlation.root));
            for &k in grid.iter().step_by(2) {
                let (hs, ks) = (Panel::from_values(&grid), Panel::constant(grid.len(), k));
                let levels = on_every_level(|| tabulate(&hs, &ks, &correlation));
                for (row, &h) in grid.iter().enumerate() {
                    let careful = log_chance(V::splat(h), V::splat(k), rho, root).scalar();
                    for [log, ..] in &levels {
                        let error = (log.values()[row] - careful).abs();
                        assert!(error < 1e-11 - 1e-14 * careful, "{h} {k} {angle}: {error}");
                    }
                }
            }
        }
    }
}

//! Means and quantiles of a law between two cuts, for predictions.
//!
//! The jets here are in the mean, log sigma and two places for the shapes. Only their first
//! derivatives are right.

use super::law::Law;
use crate::numeric::elementary::{exp, ln, ln_1p};
use crate::numeric::jet::Jet;
use crate::numeric::quadrature::gauss_legendre;
use crate::numeric::vector::{Register, V};

pub(crate) type Slopes<R> = Jet<R, 4>;

/// Two standardised cuts, and the log chance of lying between them.
#[derive(Clone, Copy)]
pub(crate) struct Band<R> {
    pub low: Slopes<R>,
    pub high: Slopes<R>,
    pub log_mass: Slopes<R>,
}

/// `value` where `cut` is finite, and zero elsewhere.
#[inline(always)]
pub(crate) fn if_finite<R: Register>(cut: V<R>, value: Slopes<R>) -> Slopes<R> {
    Jet::select(cut.abs().lt(f64::MAX), value, Jet::constant(0.0))
}

impl<R: Register> Band<R> {
    #[inline(always)]
    pub fn new(law: &Law, low: Slopes<R>, high: Slopes<R>) -> Self {
        let log_mass = R::outlined(
            #[inline(always)]
            || law.log_mass(low, high),
        );
        Self {
            low,
            high,
            log_mass,
        }
    }

    /// The error's mean.
    #[inline(always)]
    pub fn mean(&self, law: &Law) -> Slopes<R> {
        R::outlined(
            #[inline(always)]
            || match law {
                Law::SinhArcsinh { .. } => self.integral(law, None),
                _ => self.beyond(law, self.low) - self.beyond(law, self.high),
            },
        )
    }

    /// The mean of exp(sigma e).
    #[inline(always)]
    pub fn exponential_mean(&self, law: &Law, sigma: Slopes<R>) -> Slopes<R> {
        if !matches!(law, Law::Normal) {
            return self.integral(law, Some(sigma));
        }
        let shifted = Self::new(law, self.low - sigma, self.high - sigma);
        (sigma.square() * 0.5 + shifted.log_mass - self.log_mass).exp()
    }

    /// The integral of e f(e) beyond a cut, over the band's mass, for a symmetric law.
    #[inline(always)]
    fn beyond(&self, law: &Law, cut: Slopes<R>) -> Slopes<R> {
        let over_density = match law {
            Law::Student(student) => {
                let inverse_df = Jet::variable(1.0 / student.df(), 3);
                (inverse_df * cut.square() + 1.0) / (1.0 - inverse_df)
            }
            Law::Logistic => {
                let size = cut * cut.value.lt(0.0).select(-1.0, 1.0);
                let mut odds = (-size).exp();
                odds.value = odds.value.max(1e-100);
                (odds.ln_1p() / odds * (odds + 1.0) + size) * (odds + 1.0)
            }
            _ => Jet::constant(1.0),
        };
        if_finite(
            cut.value,
            over_density * (law.log_density(cut) - self.log_mass).exp(),
        )
    }

    /// The mean of e, or of exp(sigma e), by Gauss's rule in asinh e. The panels march out from
    /// the median, each as wide as the integrand's slope and bend allow.
    #[inline(always)]
    fn integral(&self, law: &Law, sigma: Option<Slopes<R>>) -> Slopes<R> {
        R::outlined(
            #[inline(always)]
            || {
                let rate = match sigma {
                    Some(sigma) => sigma.value,
                    None => V::splat(0.0),
                };
                let integrand = Integrand {
                    law,
                    rate,
                    is_plain: sigma.is_none(),
                    offset: self.log_mass.value,
                };
                let start = V::splat(law.median()).clamp(self.low.value, self.high.value);
                let mut sum = Slopes::constant(0.0);
                for (cut, side) in [(self.low, -1.0), (self.high, 1.0)] {
                    let [value, by_rate, first, second] = integrand.march(start, cut.value, side);
                    let zero = V::splat(0.0);
                    let edge = (cut - cut.value) * (integrand.at(cut.value)[0] * side);
                    let inside = Jet {
                        first: [zero, by_rate * rate, first, second],
                        ..Jet::constant(value)
                    };
                    sum = sum + inside + if_finite(cut.value, edge);
                }
                sum * (self.log_mass.value - self.log_mass).exp()
            },
        )
    }

    /// The error above which this share of the band lies, and its derivative in the share's log.
    #[inline(always)]
    pub fn quantile(&self, law: &Law, share: V<R>) -> (Slopes<R>, V<R>) {
        let (low, high) = (self.low.value, self.high.value);
        let point = Jet::constant(law.between_ranks(low, high, ln(share), ln_1p(-share)));
        let above = Self::new(law, point, self.high).log_mass;
        let spread = exp(above.value - law.log_density(point).value);
        let mut moved = (above - self.log_mass) * spread;
        moved.value = point.value;
        (moved, -spread)
    }
}

/// exp(rate e - offset) f(e), times e if `is_plain`.
struct Integrand<'a, R> {
    law: &'a Law,
    rate: V<R>,
    is_plain: bool,
    offset: V<R>,
}

impl<R: Register> Integrand<'_, R> {
    /// Its value, and its derivatives in the rate and the shapes.
    #[inline(always)]
    fn at(&self, e: V<R>) -> [V<R>; 4] {
        let density = self.law.log_density(Jet::<R, 3>::constant(e));
        let mut value = exp(e.mul_add(self.rate, density.value - self.offset));
        if self.is_plain {
            value = value * e;
        }
        [
            value,
            value * e,
            value * density.first[1],
            value * density.first[2],
        ]
    }

    /// The integrals of `at` between `start` and a cut on this side of it.
    #[inline(always)]
    fn march(&self, start: V<R>, cut: V<R>, side: f64) -> [V<R>; 4] {
        const MOST_PANELS: usize = 400;
        let widest = match self.law {
            Law::SinhArcsinh { tail, .. } => (1.0 / tail).min(1.5),
            _ => 1.0,
        };
        let (rule, is_open) = (gauss_legendre(), cut.abs().gt(f64::MAX));
        let mut u = Jet::<R, 0>::constant(start).asinh().value;
        let end = Jet::<R, 0>::constant(cut.clamp(-1e100, 1e100))
            .asinh()
            .value;
        let (mut sums, mut highest) = ([V::splat(0.0); 4], V::splat(f64::MIN));
        for _ in 0..MOST_PANELS {
            let (e, stretch) = Jet::<R, 3>::variable(u, 0).sinh_cosh();
            let powers = if self.is_plain { 2.0 } else { 1.0 };
            let log = self.law.log_density(e) + e * self.rate + stretch.ln() * powers;
            highest = highest.max(log.value);
            let depth = highest - log.value;
            let steepness = log.first[0].abs().max(log.second[0][0].abs().sqrt() * 2.0);
            let room = is_open.select(depth.gt(42.0).select(0.0, 1.0), (end - u) * side);
            let width = (depth.mul_add(0.5, 8.0) / steepness)
                .min(widest)
                .min(room)
                .max(0.0);
            if !width.gt(1e-15).any() {
                break;
            }
            for (&node, &weight) in rule.nodes.iter().zip(&rule.weights) {
                let (e, stretch) = Jet::<R, 0>::constant(width.mul_add(side * node, u)).sinh_cosh();
                let (values, weight) = (self.at(e.value), stretch.value * width * weight);
                for j in 0..4 {
                    sums[j] = values[j].mul_add(weight, sums[j]);
                }
            }
            u = width.mul_add(side, u);
        }
        sums
    }
}

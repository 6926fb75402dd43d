//! Student's t law, with derivatives in its argument and in its degrees of freedom.
//!
//! Everything is written in 1 / df, in which the law passes smoothly into the normal. The tail is
//! a power series near the centre and Gauss's continued fraction beyond. In the forms used here
//! their coefficients depend on df alone, so they are found once for all rows.

use super::elementary::{exp, ln};
use super::jet::Jet;
use super::normal::{self, LN_ROOT_TWO_PI};
use super::vector::{Register, V};

/// One number with its derivatives in the law's parameter.
pub(crate) type Coefficient = Jet<f64, 1>;

#[inline(always)]
fn spread<R: Register>(coefficient: &Coefficient) -> Jet<R, 1> {
    Jet {
        value: V::splat(coefficient.value.scalar()),
        first: [V::splat(coefficient.first[0].scalar())],
        second: [[V::splat(coefficient.second[0][0].scalar())]],
    }
}

#[derive(Clone)]
pub struct Student {
    inverse_df: Coefficient,
    /// (df + 1) / 2.
    power: Coefficient,
    log_peak: Coefficient,
    /// The square of the point where the series hands over to the fraction.
    handover: f64,
    /// The mass between 0 and x, over x, in powers of x squared.
    series: Vec<Coefficient>,
    /// The partial numerators, but for a factor of 1 / x^2.
    fraction: Vec<Coefficient>,
}

/// The log density at zero: Stirling's series, after steps of 2 have taken df past 24.
fn log_peak(inverse_df: Coefficient) -> Coefficient {
    const STIRLING: [f64; 6] = [
        -1.0 / 8.0,
        1.0 / 192.0,
        -1.0 / 640.0,
        17.0 / 14336.0,
        -31.0 / 18432.0,
        691.0 / 180224.0,
    ];
    let (mut raised, mut product) = (inverse_df, Jet::constant(1.0));
    while raised.value.scalar() > 1.0 / 24.0 {
        product = product * (1.0 - (raised / (raised + 1.0)).square());
        raised = raised / (raised * 2.0 + 1.0);
    }
    let small = raised * 2.0;
    let horner = |sum: Coefficient, &term: &f64| sum * small.square() + term;
    small * STIRLING.iter().rev().fold(Jet::constant(0.0), horner) + product.ln() * 0.5
        - LN_ROOT_TWO_PI
}

impl Student {
    /// Derivatives will be in whichever variable those of `inverse_df` are.
    pub(crate) fn new(inverse_df: Coefficient) -> Self {
        const MOST_TERMS: usize = 100;
        let log_peak = log_peak(inverse_df);
        // Here the alternating series loses three digits at most, and the two take equally long.
        let handover = 1.0 / (0.16 + inverse_df.value.scalar() / 0.35);

        let mut series = Vec::with_capacity(MOST_TERMS);
        let (mut term, mut reach) = (log_peak.exp(), 1.0);
        while series.len() < MOST_TERMS && term.value.scalar().abs() * reach > 1e-17 {
            let odd = (2 * series.len() + 1) as f64;
            series.push(term / odd);
            term = term * ((inverse_df * odd + 1.0) / -(odd + 1.0));
            reach *= handover;
        }

        let (mut fraction, mut error) = (Vec::with_capacity(MOST_TERMS), 1.0);
        while fraction.len() < MOST_TERMS && error > 1e-16 {
            let m = (fraction.len() + 1) as f64;
            let factor = |multiple: f64| inverse_df * multiple + 1.0;
            let term = factor(m - 1.0) * m / (factor(2.0 * m - 2.0) * factor(2.0 * m));
            let root = (1.0 + 4.0 * term.value.scalar() / handover).sqrt();
            error *= (root - 1.0) / (root + 1.0);
            fraction.push(term);
        }
        Self {
            inverse_df,
            power: (inverse_df.recip() + 1.0) * 0.5,
            log_peak,
            handover,
            series,
            fraction,
        }
    }

    pub fn df(&self) -> f64 {
        1.0 / self.inverse_df.value.scalar()
    }

    /// The log density with its derivatives in the parameter, and 1 + x^2 / df.
    #[inline(always)]
    fn at<R: Register>(&self, x: V<R>) -> (Jet<R, 1>, Jet<R, 1>) {
        let excess = spread(&self.inverse_df) * (x * x);
        let log_density = spread(&self.log_peak) - spread(&self.power) * excess.ln_1p();
        (log_density, excess + 1.0)
    }

    /// The variables are x and the parameter.
    #[inline(always)]
    pub(crate) fn log_density<R: Register>(&self, x: V<R>) -> Jet<R, 2> {
        let (own, base) = self.at(x);
        let pull = (spread(&self.inverse_df) + 1.0) / base;
        let bend = pull.value * (1.0 - 2.0 / base.value);
        Jet {
            value: own.value,
            first: [-pull.value * x, own.first[0]],
            second: [[bend; 2], [-pull.first[0] * x, own.second[0][0]]],
        }
    }

    /// log P(e > x). The variables are x and the parameter.
    #[inline(always)]
    pub(crate) fn log_tail<R: Register>(&self, x: V<R>) -> Jet<R, 2> {
        let (log_density, base) = self.at(x);
        let square = x * x;
        let (central, far) = (square.lt(self.handover), square.gt(self.handover * 0.999));
        let mut own = log_density;
        if far.any() {
            let inverse = 1.0 / square.max(self.handover);
            let (mut bottom, mut top) = (Jet::constant(1.0), Jet::constant(1.0));
            for term in self.fraction.iter().rev() {
                (bottom, top) = (spread(term) * (top * inverse) + bottom, bottom);
            }
            let thin = log_density + (base * top / bottom * inverse.sqrt()).ln();
            own = Jet::select(x.lt(0.0), (-thin.exp()).ln_1p(), thin);
        }
        if central.any() {
            let mut sum = Jet::<R, 1>::constant(0.0);
            for term in self.series.iter().rev() {
                let term = spread::<R>(term);
                sum.value = sum.value.mul_add(square, term.value);
                sum.first[0] = sum.first[0].mul_add(square, term.first[0]);
                sum.second[0][0] = sum.second[0][0].mul_add(square, term.second[0][0]);
            }
            own = Jet::select(central, (0.5 - sum * x).ln(), own);
        }
        let hazard = exp(log_density.value - own.value);
        let pull = x * (self.inverse_df.value.scalar() + 1.0) / base.value;
        let cross = hazard * (own.first[0] - log_density.first[0]);
        Jet {
            value: own.value,
            first: [-hazard, own.first[0]],
            second: [[hazard * (pull - hazard); 2], [cross, own.second[0][0]]],
        }
    }

    /// The value whose tail is that of a standard normal `z`.
    #[inline(always)]
    pub(crate) fn match_normal<R: Register>(&self, z: V<R>) -> V<R> {
        let (df, target) = (self.df(), normal::log_tail(z.abs()).0);
        // In u = asinh(x / sqrt df) the log tail is concave, so Newton's method cannot fail. The
        // start is Wallace's (1959).
        let stretched = z * ((8.0 * df + 3.0) / (8.0 * df + 1.0));
        let cosh = exp((stretched * stretched * (0.5 / df)).min(300.0));
        let mut u = ln(cosh + cosh.mul_add(cosh, -1.0).max(0.0).sqrt());
        let (mut size, mut settled) = (u, false);
        for _ in 0..20 {
            let grown = exp(u);
            size = (grown - 1.0 / grown) * (0.5 * df.sqrt());
            if settled {
                break;
            }
            let tail = self.log_tail(size);
            let slope = tail.first[0] * size.mul_add(size, df).sqrt();
            let next = (u + (target - tail.value) / slope).clamp(0.0, 300.0);
            settled = !(next - u).abs().gt(1e-7 / (1.0 + df).sqrt()).any();
            u = next;
        }
        z.lt(0.0).select(-size, size)
    }
}

//! Cheaper special functions for bootstrap draws, whose statistics need six digits, not sixteen.

use super::elementary::in_two_chains;
use super::normal::{self, Hazard};
use super::vector::{Register, V};

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    /// For a sample whose results are reported.
    Full,
    /// For a draw: about ten digits.
    Draw,
}

// From tools/fit_hazard.py: the fourth root of the hazard on [-6, 5].
const NUMERATOR: [f64; 10] = [
    0.9451157821873236,
    1.0594362731028724,
    0.6086535057089426,
    0.2215827875344566,
    0.055093961994586264,
    0.009561254451175857,
    0.001139566227371726,
    8.85868504328335e-05,
    4.029747249873954e-06,
    8.114545292265583e-08,
];
const DENOMINATOR: [f64; 10] = [
    1.0,
    0.9214881043496991,
    0.4857167582925592,
    0.1597416342432986,
    0.036778084864137965,
    0.005788913400008095,
    0.0006318809453006055,
    4.2783732859797716e-05,
    1.7160468876007853e-06,
    2.1609764103620105e-08,
];

impl Precision {
    /// For a draw it is within 1e-10 of the true hazard, and a third of the work.
    #[inline(always)]
    pub(crate) fn hazard<R: Register>(self, x: V<R>) -> Hazard<R> {
        if self == Self::Full {
            return normal::hazard(x);
        }
        let root = in_two_chains(x, &NUMERATOR) / in_two_chains(x, &DENOMINATOR);
        let square = root * root;
        let value = square * square;
        let outside = (x + 0.5).abs().gt(5.5);
        if !outside.any() {
            return Hazard {
                value,
                excess: value - x,
            };
        }
        // Lane by lane, so that a row's value does not depend on its neighbours.
        let exact = normal::hazard(x);
        Hazard {
            value: outside.select(exact.value, value),
            excess: outside.select(exact.excess, value - x),
        }
    }

    /// The cut beyond which the recurrence for central moments loses too much, and the slow
    /// backward sweep takes over.
    pub(crate) fn far(self) -> f64 {
        match self {
            Self::Full => 0.8,
            Self::Draw => 2.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::truncated::central_moments;

    #[test]
    fn a_draws_functions_keep_their_promise() {
        for step in -80_000..80_000 {
            let x = V::<f64>::splat(f64::from(step) * 1e-4);
            let [full, draw] = [Precision::Full, Precision::Draw].map(|p| p.hazard(x));
            let error = (draw.value - full.value).scalar().abs();
            assert!(
                error < 1e-10 && error < 1e-5 * full.value.scalar(),
                "{step}"
            );
            assert!((draw.excess - full.excess).scalar().abs() < 1e-10, "{step}");
            let [exact, cheap] =
                [Precision::Full, Precision::Draw].map(|p| central_moments(x, full, p));
            assert!(
                (2..9).all(|k| (cheap[k] - exact[k]).scalar().abs() <= 1e-10 * exact[k].scalar()),
                "{step}"
            );
        }
    }
}

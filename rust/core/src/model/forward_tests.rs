//! Forward-mode rows against the analytic scores, and the laws against finite differences.

use super::censored::{Censored, Scale};
use super::forward::{self, Row, in_precision};
use super::law::{Family, Law};
use super::likelihood::{Layout, Likelihood, score};
use super::limits::Outcome;
use super::selection::{Sample, Selection};
use super::tests::{design, latent, ones, two_limits};
use crate::Vector;
use crate::numeric::jet::Jet;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;
use crate::numeric::vector::{Register, V, on_every_level};

fn assert_same_terms<const N: usize>(analytic: &impl Likelihood, row: &impl Row<N>) {
    let layout = Layout::of(analytic);
    let theta = Vector::from_vec(Stream::new(13, 0).normal_vec(layout.size)) * 0.5;
    on_every_level(|| {
        let (mut expected, mut found) = (layout.scratch(), layout.scratch());
        analytic.row_terms(&theta, 1, &mut expected);
        forward::row_terms(row, &analytic.regressors(), &theta, 1, &mut found);
        for term in 0..score(N) {
            for (a, b) in expected
                .column(term, 131)
                .iter()
                .zip(found.column(term, 131))
            {
                assert!((a - b).abs() < 1e-10 * (1.0 + a.abs()), "{term}: {a}, {b}");
            }
        }
    });
}

/// The outcome, and the power of the precision in which steps are taken.
struct Tobit<'a>(&'a Outcome, f64);

impl<const N: usize> Row<N> for Tobit<'_> {
    #[inline(always)]
    fn loglik<R: Register>(&self, indices: [Jet<R, N>; N], row: usize) -> Jet<R, N> {
        let log_sigma = indices.get(1).copied().unwrap_or(Jet::constant(0.0));
        let (mean, log_sigma) = in_precision(indices[0], log_sigma, self.1);
        let side = V::load(self.0.side.values(), row);
        let e = (V::load(self.0.y.values(), row) - mean) * (-log_sigma).exp();
        Law::Normal.log_density_or_tail(e, side) - log_sigma * (1.0 - side * side)
    }
}

impl Row<4> for Sample<'_> {
    #[inline(always)]
    fn loglik<R: Register>(&self, indices: [Jet<R, 4>; 4], row: usize) -> Jet<R, 4> {
        let [mean, log_sigma, index, angle] = indices;
        let (mean, log_sigma) = in_precision(mean, log_sigma, 1.0);
        let e = (V::load(self.y.values(), row) - mean) * (-log_sigma).exp();
        let (sinh, cosh) = angle.sinh_cosh();
        let chosen = Law::Normal.log_tail(index * cosh + e * sinh, -1.0);
        Jet::select(
            V::load(self.selected.side.values(), row).gt(0.0),
            Law::Normal.log_density(e) - log_sigma + chosen,
            Law::Normal.log_tail(index, 1.0),
        )
    }
}

#[test]
fn the_analytic_scores_equal_those_of_forward_mode() {
    let censored = Outcome::censor(&latent(0), &two_limits());
    let binary = Outcome::binary(&latent(0));
    for scale in [None, Some(design(3, 1))] {
        let power = if scale.is_some() { 0.0 } else { 1.0 };
        let tobit = Censored::tobit(design(4, 0), scale.clone(), two_limits(), ones()).unwrap();
        assert_same_terms::<2>(&tobit.given(&censored), &Tobit(&censored, power));
        let probit = Censored::probit(design(4, 0), scale, ones()).unwrap();
        match probit.scale {
            Scale::Unit => assert_same_terms::<1>(&probit.given(&binary), &Tobit(&binary, 0.0)),
            _ => assert_same_terms::<2>(&probit.given(&binary), &Tobit(&binary, 0.0)),
        }
    }
    let sample = Sample {
        model: &Selection::new(design(3, 1), design(4, 0), &binary, ones()).unwrap(),
        selected: &binary,
        y: &Panel::from_values(&latent(1)),
    };
    assert_same_terms(&sample, &sample);
}

const LAWS: [(Family, [f64; 2]); 6] = [
    (Family::Normal, [0.0, 0.0]),
    (Family::Logistic, [0.0, 0.0]),
    (Family::Student, [0.0, 1.3]),
    (Family::Student, [0.0, 0.2]),
    (Family::Student, [0.0, 0.02]),
    (Family::SinhArcsinh, [0.4, -0.3]),
];

#[test]
fn each_law_has_the_derivatives_of_its_values() {
    let cuts = [-7.0, -2.2, -0.4, 0.0, 0.9, 1.8, 3.0, 9.0];
    let widths = [0.0, 1e-5, 0.7, f64::INFINITY, f64::NEG_INFINITY];
    for (family, shapes) in LAWS {
        for (cut, width) in cuts
            .iter()
            .flat_map(|&cut| widths.map(|width| (cut, width)))
        {
            let jet = |moved: usize, step: f64| {
                let mut point = [cut, shapes[0], shapes[1]];
                point[moved] += step;
                // The error depends on a shape too, as it does in a selection model.
                let e = Jet::<f64, 3>::variable(point[0], 0) + Jet::variable(point[2], 2) * 0.5;
                match width {
                    0.0 => family.at(&point).log_density(e),
                    ..0.0 => family.at(&point).log_mass(e + width, e),
                    _ => family.at(&point).log_mass(e, e + width),
                }
            };
            let at = jet(0, 0.0);
            for i in 0..3 {
                let slope = (jet(i, 1e-5) - jet(i, -1e-5)) / 2e-5;
                let pairs = (0..=i).map(|j| (slope.first[j], at.second[i][j]));
                for (a, b) in pairs.chain([(slope.value, at.first[i])]) {
                    let error = (a - b).abs() / (b.abs() + 1.0);
                    assert!(error.scalar() < 2e-5, "{family:?} {cut} {width} {i}");
                }
            }
        }
    }
}

#[test]
fn each_law_maps_normals_rank_for_rank() {
    let normals = Panel::from_values(&(-60..=60).map(|i| f64::from(i) / 8.0).collect::<Vec<_>>());
    for (family, shapes) in LAWS {
        for side in [-1.0, 1.0] {
            on_every_level(|| {
                let (law, mut found, mut expected) =
                    (family.at(&shapes), normals.clone(), normals.clone());
                law.map_normals(found.values_mut());
                law.map_log_tails(side, found.values_mut());
                Law::Normal.map_log_tails(side, expected.values_mut());
                for (a, b) in found.values().iter().zip(expected.values()) {
                    assert!((a / b - 1.0).abs() < 1e-10, "{family:?}: {a}, {b}");
                }
            });
        }
    }
}

#[test]
fn the_t_tail_has_its_closed_forms() {
    for x in (-80..=80).map(|i| f64::from(i) / 2.0) {
        let tail = |df: f64| {
            let e = Jet::<f64, 1>::constant(x);
            Family::Student
                .at(&[1.0 / df])
                .log_tail(e, 1.0)
                .value
                .scalar()
        };
        let root = (2.0 + x * x).sqrt();
        assert!((tail(1.0) - (1f64.atan2(x) / std::f64::consts::PI).ln()).abs() < 1e-14);
        assert!((tail(2.0) + (root * (root + x)).ln()).abs() < 1e-12);
    }
}

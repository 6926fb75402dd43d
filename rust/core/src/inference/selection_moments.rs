//! The first four moments of the Heckman residual: the normality test of Pfaffermayr (2014), our
//! correction of its variance, and Heckman's covariance of the two-step estimates.
//!
//! The moments are x r, mills r, and r^k less its expectation for k = 2, 3, 4, summed over the
//! selected rows. The first three kinds define the estimates of beta, tau and sigma squared, and
//! the last two are tested. Everything here is in units of sigma.

use super::covariance::{invert, transform};
use super::verdict::Statistic;
use crate::model::selection::Sample;
use crate::model::two_step::TwoStep;
use crate::numeric::ldl::{DEPENDENT, Ldl};
use crate::numeric::normal::Hazard;
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::precision::Precision;
use crate::numeric::products::{add_cross, add_dots, add_gram, linear_index};
use crate::numeric::truncated::{BINOMIAL, ORDERS, central_moments};
use crate::numeric::vector::{Register, V, kernel};
use crate::{Error, Matrix, Result, Vector};

#[derive(Clone, Copy, PartialEq)]
pub enum Variance {
    /// As published, which holds for an efficient estimator.
    PseudoScore,
    /// For the two-step estimator, with the error in the probit.
    Gmm,
    /// The same from observed products.
    Robust,
}

/// Sums over rows of the moments' expected products and of minus their expected derivatives.
pub struct Sums {
    pub(super) tested: Vector,
    psi: Matrix,
    by_outcome: Matrix,
    by_probit: Matrix,
    probit_information: Matrix,
}

/// Sums that need no regressors, by scalar moment: mills r, then the orders 2 to 4.
#[derive(Default)]
struct Scalars {
    psi: [[f64; 4]; 4],
    by_tau: [f64; 4],
    by_variance: [f64; 4],
    tested: [f64; 2],
}

// The columns of row weights: four of each of the first three kinds, one for each scalar moment.
const WITH_X: usize = 0;
const BY_BETA: usize = 4;
const BY_GAMMA: usize = 8;
const X_X: usize = 12;
const CHOSEN: usize = 13;
const X_Z: usize = 14;
const Z_Z: usize = 15;
/// Where they are asked for: the weighted moments of order 1 to 4, the Mills ratio, and the probit's
/// weighted score.
const OBSERVED: usize = 16;
const COLUMNS: usize = 22;

/// E[r^k | selected] for r = rho v + e, where v has the central moments given and e is normal.
#[inline(always)]
fn residual_moments<R: Register>(central: [V<R>; ORDERS], rho: f64) -> [V<R>; ORDERS] {
    let (mut scaled, mut power, mut noise) = (central, 1.0, [1.0; ORDERS]);
    for k in 1..ORDERS {
        power *= rho;
        scaled[k] = central[k] * power;
        noise[k] = if k % 2 == 1 {
            0.0
        } else {
            noise[k - 2] * (k - 1) as f64 * (1.0 - rho * rho)
        };
    }
    let mut moments = scaled;
    for k in 2..ORDERS {
        for half in 1..=k / 2 {
            moments[k] =
                scaled[k - 2 * half].mul_add(BINOMIAL[k][2 * half] * noise[2 * half], moments[k]);
        }
    }
    moments
}

/// On entry the first two columns hold the probit's index and the outcome's mean.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn fill_rows<R: Register, const OBSERVE: bool>(
    data: [&[f64]; 3],
    fit: &TwoStep,
    precision: Precision,
    columns: [&mut [f64]; COLUMNS],
    out: &mut Scalars,
) {
    let ([y, sides, weights], rho, inverse) = (data, fit.rho(), 1.0 / fit.sigma);
    let zero = V::<R>::splat(0.0);
    let (mut psi, mut by_tau, mut by_variance, mut tested) =
        ([[zero; 4]; 4], [zero; 4], [zero; 4], [zero; 2]);
    for at in V::<R>::steps(y.len()) {
        let (selected, weight) = (V::<R>::load(sides, at).gt(0.0), V::<R>::load(weights, at));
        let chosen = selected.select(weight, 0.0);
        let index = V::<R>::load(columns[0], at);
        let Hazard {
            value: mills,
            excess,
        } = precision.hazard(-index);
        let slope = mills * excess;
        let r = selected.select(
            (V::<R>::load(y, at) - V::load(columns[1], at)) * inverse - mills * rho,
            0.0,
        );
        // Unselected rows count for nothing, and must not call for the slow far-tail form.
        let hazard = Hazard {
            value: selected.select(mills, 0.0),
            excess: selected.select(excess, 0.0),
        };
        let central = central_moments(selected.select(-index, 0.0), hazard, precision);
        let phi = residual_moments(central, rho);
        // Each cumulant's derivative in the index is the next cumulant.
        let third = central[3];
        let fourth = central[4] - central[2] * central[2] * 3.0;
        let fifth = central[5] - central[2] * third * 10.0;
        let (square, cube) = (rho * rho, rho * rho * rho);
        let phi_by_tau = [
            zero,
            slope * (-2.0 * rho),
            third * (3.0 * square),
            fourth * (4.0 * cube) - phi[2] * slope * (12.0 * rho),
        ];
        let phi_by_index = [
            zero,
            third * square,
            fourth * cube,
            (fifth * square + phi[2] * third * 6.0) * square,
        ];
        let mean_by_index = slope * -rho;
        let factors = [chosen * mills, chosen, chosen, chosen];
        for j in 0..4 {
            let by_mean = factors[j] * phi[j] * (j + 1) as f64;
            (factors[j] * phi[j + 2]).store(columns[WITH_X + j], at);
            by_mean.store(columns[BY_BETA + j], at);
            (by_mean * mean_by_index + chosen * phi_by_index[j]).store(columns[BY_GAMMA + j], at);
            by_tau[j] = by_tau[j] + by_mean * mills + chosen * phi_by_tau[j];
            psi[j][0] = (factors[j] * phi[j + 2]).mul_add(mills, psi[j][0]);
        }
        // Listed, because the compiler leaves a triangular loop rolled.
        for (j, k) in [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)] {
            psi[j][k] = chosen.mul_add(phi[j + k + 2] - phi[j + 1] * phi[k + 1], psi[j][k]);
        }
        by_variance[1] = by_variance[1] + chosen;
        by_variance[3] = chosen.mul_add(phi[2] * 6.0, by_variance[3]);
        tested[0] = chosen.mul_add(r * r * r - phi[3], tested[0]);
        tested[1] = chosen.mul_add(r * r * r * r - phi[4], tested[1]);
        let opposite = precision.hazard(index).value;
        if OBSERVE {
            let mut power = r;
            for k in 0..4 {
                (chosen * (power - phi[k + 1])).store(columns[OBSERVED + k], at);
                power = power * r;
            }
            mills.store(columns[OBSERVED + 4], at);
            (weight * selected.select(mills, -opposite)).store(columns[OBSERVED + 5], at);
        }
        (chosen * phi[2]).store(columns[X_X], at);
        chosen.store(columns[CHOSEN], at);
        (chosen * mean_by_index).store(columns[X_Z], at);
        (weight * mills * opposite).store(columns[Z_Z], at);
    }
    for j in 0..4 {
        out.by_tau[j] += by_tau[j].sum();
        out.by_variance[j] += by_variance[j].sum();
        for k in 0..=j {
            out.psi[j][k] += psi[j][k].sum();
        }
    }
    out.tested = [
        out.tested[0] + tested[0].sum(),
        out.tested[1] + tested[1].sum(),
    ];
}

kernel! {
    fn row_weights<R>(data: [&[f64]; 3], fit: &TwoStep, precision: Precision, observe: bool, columns: [&mut [f64]; COLUMNS], out: &mut Scalars) {
        // A test inside the loop would keep its values out of the registers.
        if observe {
            fill_rows::<R, true>(data, fit, precision, columns, out);
        } else if precision == Precision::Draw {
            fill_rows::<R, false>(data, fit, Precision::Draw, columns, out);
        } else {
            fill_rows::<R, false>(data, fit, Precision::Full, columns, out);
        }
    }
}

/// Working memory for `Sums::new`.
pub fn scratch() -> Scratch {
    Scratch::new(COLUMNS)
}

impl Sums {
    pub fn new(
        sample: &Sample,
        fit: &TwoStep,
        precision: Precision,
        scratch: &mut Scratch,
    ) -> Self {
        Self::weighted(
            sample,
            fit,
            precision,
            scratch,
            &sample.model.probit.weights,
            None,
        )
    }

    /// `observed` takes the columns from `OBSERVED` on.
    pub(super) fn weighted(
        sample: &Sample,
        fit: &TwoStep,
        precision: Precision,
        scratch: &mut Scratch,
        weights: &Panel,
        mut observed: Option<&mut [Panel; 6]>,
    ) -> Self {
        let (x, z) = (&sample.model.x.q, &sample.model.probit.x.q);
        let (k, size) = (x.width(), x.width() + 4);
        // Transposed while they are summed, so that each moment's entries lie together.
        let (mut psi, mut by_outcome) = (Matrix::zeros(size, size), Matrix::zeros(k + 2, size));
        let (mut by_probit, mut probit_information) = (
            Matrix::zeros(z.width(), size),
            Matrix::zeros(z.width(), z.width()),
        );
        let mut scalars = Scalars::default();
        for chunk in 0..x.chunks() {
            let (x, z) = (x.chunk(chunk), z.chunk(chunk));
            linear_index(z, fit.gamma.as_slice(), scratch.column_mut(0, x.rows));
            linear_index(x, fit.beta.as_slice(), scratch.column_mut(1, x.rows));
            let data = [sample.y, &sample.selected.side, weights].map(|panel| panel.part(chunk));
            row_weights(
                data,
                fit,
                precision,
                observed.is_some(),
                scratch.split(x.rows),
                &mut scalars,
            );
            for (kept, j) in observed
                .iter_mut()
                .flat_map(|all| all.iter_mut())
                .zip(OBSERVED..)
            {
                kept.part_mut(chunk)
                    .copy_from_slice(scratch.column(j, x.rows));
            }
            let column = |j| scratch.column(j, x.rows);
            add_gram(column(X_X), x, &mut psi, 0);
            add_gram(column(CHOSEN), x, &mut by_outcome, 0);
            add_cross(column(X_Z), z, x, &mut by_probit, (0, 0));
            add_gram(column(Z_Z), z, &mut probit_information, 0);
            for j in 0..4 {
                add_dots(x, column(WITH_X + j), psi.column_mut(k + j).as_mut_slice());
                add_dots(
                    x,
                    column(BY_BETA + j),
                    by_outcome.column_mut(k + j).as_mut_slice(),
                );
                add_dots(
                    z,
                    column(BY_GAMMA + j),
                    by_probit.column_mut(k + j).as_mut_slice(),
                );
            }
        }
        for j in 0..4 {
            (0..k).for_each(|i| psi[(k + j, i)] = psi[(i, k + j)]);
            (0..=j).for_each(|i| psi[(k + j, k + i)] = scalars.psi[j][i]);
            by_outcome[(k, k + j)] = scalars.by_tau[j];
            by_outcome[(k + 1, k + j)] = scalars.by_variance[j];
        }
        (0..k).for_each(|i| by_outcome[(k, i)] = by_outcome[(i, k)]);
        by_outcome
            .view_mut((0, 0), (k, k))
            .fill_upper_triangle_with_lower_triangle();
        psi.fill_upper_triangle_with_lower_triangle();
        Self {
            tested: Vector::from_row_slice(&scalars.tested),
            psi,
            by_outcome: by_outcome.transpose(),
            by_probit: by_probit.transpose(),
            probit_information,
        }
    }

    /// The tested moments, less what estimation passes on to them, as combinations of all moments
    /// and the probit's scores.
    pub(super) fn influence(&self, variance: Variance) -> Option<Matrix> {
        let (size, estimated) = (self.psi.nrows(), self.psi.nrows() - 2);
        // The published test takes it out by regression, and ours through the estimates.
        let published = variance == Variance::PseudoScore;
        let link = if published {
            &self.psi
        } else {
            &self.by_outcome
        };
        let own = link.view((0, 0), (estimated, estimated)).transpose();
        let passed = own
            .lu()
            .solve(&link.view((estimated, 0), (2, estimated)).transpose())?;
        let mut map = (-passed.transpose()).resize_horizontally(size + self.by_probit.ncols(), 0.0);
        map.columns_mut(estimated, 2).fill_with_identity();
        if !published {
            let through = (map.columns(0, size) * &self.by_probit).transpose();
            let solved = Ldl::new(&self.probit_information, DEPENDENT).solve_matrix(through);
            map.columns_range_mut(size..)
                .copy_from(&-solved.transpose());
        }
        Some(map)
    }

    /// Of the moments and the probit's scores, which are uncorrelated with them.
    pub(super) fn expected_products(&self) -> Matrix {
        let (first, size) = (self.psi.nrows(), self.psi.nrows() + self.by_probit.ncols());
        let mut products = self.psi.clone().resize(size, size, 0.0);
        products
            .view_range_mut(first.., first..)
            .copy_from(&self.probit_information);
        products.fill_upper_triangle_with_lower_triangle();
        products
    }

    /// On independent rows, from expected products.
    pub fn normality(&self, variance: Variance) -> Statistic {
        let spread = self
            .influence(variance)
            .map(|map| transform(&map, &self.expected_products()));
        spread
            .as_ref()
            .and_then(Ldl::definite)
            .map_or(Statistic::FAILED, |factors| Statistic {
                value: factors.solve(&self.tested).dot(&self.tested),
                df: 2,
            })
    }
}

pub fn invert_jacobian(jacobian: Matrix) -> Result<Matrix> {
    jacobian.lu().try_inverse().ok_or_else(|| {
        Error::Unidentified(
            "The two-step conditions are singular. Use fewer regressors or more rows.".into(),
        )
    })
}

/// Heckman's covariance, jointly of gamma, beta, tau and sigma squared. Where rho lies outside
/// [-1, 1], sigma is raised to |tau| as in Stata, since variances could otherwise be negative.
pub fn covariance(sample: &Sample, fit: &TwoStep, probit_information: &Matrix) -> Result<Matrix> {
    let sigma = fit.sigma.max(fit.tau.abs());
    let sums = Sums::new(
        sample,
        &TwoStep {
            sigma,
            ..fit.clone()
        },
        Precision::Full,
        &mut scratch(),
    );
    let (first, size) = (fit.gamma.len(), fit.beta.len() + 2);
    let mut bread = invert_jacobian(sums.by_outcome.rows(0, size).into_owned())? * sigma;
    bread.row_mut(size - 1).scale_mut(sigma);
    let mut from_gamma = Matrix::identity(first + size, first);
    from_gamma
        .rows_mut(first, size)
        .copy_from(&-(&bread * sums.by_probit.rows(0, size)));
    let mut covariance = transform(&from_gamma, &invert(probit_information)?);
    let mut own = covariance.view_mut((first, first), (size, size));
    own += transform(&bread, &sums.psi.view((0, 0), (size, size)).into_owned());
    Ok(covariance)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::likelihood::least_squares;
    use crate::model::limits::Outcome;
    use crate::model::selection::Selection;
    use crate::model::tests::{design, latent, ones};
    use crate::numeric::normal;
    use crate::numeric::panel::Panel;

    #[test]
    fn residual_moments_match_numerical_integration() {
        for (cut, rho) in [(-2.0, 0.5), (0.4, -0.9), (3.0, 0.7), (12.0, 0.99)] {
            let hazard = normal::hazard(V::<f64>::splat(cut));
            let moments =
                residual_moments(central_moments(V::splat(cut), hazard, Precision::Full), rho);
            let rule = crate::numeric::quadrature::gauss_legendre();
            let nodes = |from: f64, panels: i32, width: f64| {
                let points = move |panel| {
                    (0..16).map(move |i| {
                        (
                            from + width * (f64::from(panel) + rule.nodes[i]),
                            rule.weights[i],
                        )
                    })
                };
                (0..panels)
                    .flat_map(points)
                    .map(|(x, weight)| (x, weight * (-0.5 * x * x).exp()))
            };
            let mut sums = [0.0; ORDERS];
            for ((u, u_weight), (e, e_weight)) in
                nodes(cut, 48, 0.25).flat_map(|u| nodes(-10.0, 10, 2.0).map(move |e| (u, e)))
            {
                let r = rho * (u - hazard.value.scalar()) + (1.0 - rho * rho).sqrt() * e;
                (0..ORDERS).for_each(|k| sums[k] += u_weight * e_weight * r.powi(k as i32));
            }
            for k in 2..ORDERS {
                assert!(
                    (sums[k] / sums[0] / moments[k].scalar() - 1.0).abs() < 1e-10,
                    "cut {cut}, order {k}"
                );
            }
        }
    }

    #[test]
    fn without_selection_it_is_jarque_bera() {
        let (selected, y) = (Outcome::binary(&latent(0)), Panel::from_values(&latent(1)));
        let model = Selection::new(design(3, 1), design(4, 0), &selected, ones()).unwrap();
        let ols = least_squares(&model.x.q, &y, &selected.weights_on(1.0, &ones()));
        let gamma = model.probit.fit(&selected).unwrap().theta;
        let fit = TwoStep {
            gamma,
            beta: ols.rows(0, 3).into(),
            tau: 0.0,
            sigma: ols[3].exp(),
            mills_r_squared: 0.0,
        };
        let mut sums = Sums::new(
            &Sample {
                model: &model,
                selected: &selected,
                y: &y,
            },
            &fit,
            Precision::Full,
            &mut scratch(),
        );
        sums.psi = sums.psi.remove_row(3).remove_column(3);

        let residuals = (y.to_matrix() - model.x.q.to_matrix() * &fit.beta) / fit.sigma;
        let chosen = residuals
            .iter()
            .zip(selected.side.values())
            .filter(|(_, side)| **side > 0.0);
        let sum = |power| chosen.clone().map(|(r, _)| r.powi(power)).sum::<f64>();
        let jarque_bera = (sum(3).powi(2) / 6.0 + (sum(4) - 3.0 * sum(0)).powi(2) / 24.0) / sum(0);
        assert!((sums.normality(Variance::PseudoScore).value / jarque_bera - 1.0).abs() < 1e-10);
    }
}

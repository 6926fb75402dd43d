//! Tobit and probit with endogenous regressors, whose first-stage errors are jointly normal with
//! the structural one (Smith and Blundell 1986; Rivers and Vuong 1988).
//!
//! One orthogonal basis spans the exogenous regressors, the instruments and the endogenous
//! regressors, in that order, so its last columns are the least-squares first-stage residuals.
//! Given those errors the outcome is a plain Tobit on the basis, and the first stage's own
//! likelihood needs no pass over the rows.
//!
//! The working parameters are the structural slopes, the loadings of the first-stage errors, and a
//! Tobit's log sigma given them. For each endogenous regressor there follow the coefficients of its
//! residual on all earlier columns and the log of what that leaves, which least squares sets to zero.

mod joint;
mod report;

pub use joint::Scores;

use super::censored::{CensoredLikelihood, Scale};
use super::limits::Outcome;
use crate::numeric::basis::Basis;
use crate::numeric::newton::{EXACT, Objective, Optimum, maximize};
use crate::numeric::panel::Panel;
use crate::numeric::products::linear_index;
use crate::{Error, Matrix, Result, Vector};

pub struct Instrumented {
    /// Its `kept` are positions among the regressors followed by the instruments.
    pub basis: Basis,
    /// The regressors, exogenous first, and then the first-stage residuals.
    pub control: Basis,
    /// The columns of `control` in terms of `basis`.
    rotation: Matrix,
    pub exogenous: usize,
    pub instruments: usize,
    pub endogenous: usize,
    scale: Scale,
    pub outcome: Outcome,
    pub weights: Panel,
    /// The sum of the weights.
    pub total: f64,
}

impl Instrumented {
    /// `endogenous` are increasing positions in `x`.
    pub fn new(
        (x, z): (Panel, Panel),
        endogenous: &[usize],
        scale: Scale,
        outcome: Outcome,
        weights: Panel,
    ) -> Result<Self> {
        let width = x.width();
        let mut order: Vec<usize> = (0..width + z.width()).collect();
        order.sort_by_key(|j| endogenous.contains(j));
        let source = |&j: &usize| if j < width { (&x, j) } else { (&z, j - width) };
        let joined = Panel::gather(x.rows(), &order.iter().map(source).collect::<Vec<_>>());
        drop((x, z));
        let mut basis = Basis::new(joined, &weights)?;
        basis.kept.iter_mut().for_each(|j| *j = order[*j]);
        let instruments = basis.kept.iter().filter(|&&j| j >= width).count();
        if instruments < endogenous.len() || !basis.kept.ends_with(endogenous) {
            return Err(Error::Unidentified(
                "The instruments and the regressors are collinear, or the rows too few for them, \
                 which leaves the first stage unidentified. Use other instruments or more rows."
                    .into(),
            ));
        }
        let exogenous = basis.width() - instruments - endogenous.len();
        let (control, rotation) = control_basis(&basis, exogenous, endogenous)?;
        Ok(Self {
            basis,
            control,
            rotation,
            exogenous,
            instruments,
            endogenous: endogenous.len(),
            scale,
            outcome,
            total: weights.values().iter().sum(),
            weights,
        })
    }

    pub fn is_binary(&self) -> bool {
        matches!(self.scale, Scale::Unit)
    }

    /// The number of structural slopes, which is the position of the first loading.
    pub fn slopes(&self) -> usize {
        self.exogenous + self.endogenous
    }

    /// The width of the first stage, which is the position of the first residual in the basis.
    pub fn first_width(&self) -> usize {
        self.exogenous + self.instruments
    }

    /// Where the parameters of a first-stage equation begin. Those before the first belong to the
    /// second stage.
    pub fn equation(&self, j: usize) -> usize {
        let second = self.control.width() + usize::from(!self.is_binary());
        second + (0..j).map(|k| self.first_width() + k + 1).sum::<usize>()
    }

    /// The plain model on `basis` or on `control`.
    pub fn on<'a>(&'a self, x: &'a Basis) -> CensoredLikelihood<'a> {
        CensoredLikelihood {
            x,
            scale: &self.scale,
            outcome: &self.outcome,
            weights: &self.weights,
        }
    }

    /// The endogenous regressors' coordinates on the instruments and on the residuals.
    pub fn coordinates(&self) -> (Matrix, Matrix) {
        let own = self.basis.r.columns(self.first_width(), self.endogenous);
        (
            own.rows(self.exogenous, self.instruments).into_owned(),
            own.rows(self.first_width(), self.endogenous).into_owned(),
        )
    }

    /// The instruments' first-stage coefficients, where the residuals have unit covariance.
    pub fn strength(&self) -> Matrix {
        let (explained, left) = self.coordinates();
        explained * upper_inverse(&left)
    }

    /// The plain model with the first-stage residuals among its regressors.
    pub fn second_stage(&self) -> Result<Optimum> {
        self.on(&self.control).fit(None)
    }

    /// A fit on `control`, as one on `basis`.
    pub fn widened(&self, second: &Vector) -> Vector {
        let (slopes, rest) = second.as_slice().split_at(self.control.width());
        let mut theta = &self.rotation * Vector::from_column_slice(slopes);
        theta.extend(rest.iter().copied());
        theta
    }

    /// The working parameters of the two-step estimator.
    pub fn two_step(&self, second: &Vector) -> Vector {
        let (slopes, count) = (self.slopes(), self.endogenous);
        let residuals = self.control.r.columns(slopes, count);
        let own = upper_inverse(&residuals.rows(slopes, count).into_owned());
        let loadings = own * second.rows(slopes, count);
        let size = self.equation(count);
        let mut theta = second.clone().resize_vertically(size, 0.0);
        let structural = second.rows(0, slopes) - residuals.rows(0, slopes) * &loadings;
        theta.rows_mut(0, slopes).copy_from(&structural);
        theta.rows_mut(slopes, count).copy_from(&loadings);
        theta
    }

    pub fn maximum(&self, second: &Vector) -> Result<Optimum> {
        let climb = |start: Vector| maximize(self, start, self.equation(self.endogenous), EXACT);
        let mut fit = climb(self.two_step(second))?;
        let weakest = self.strength().singular_values().min();
        let is_strong = self.total * weakest * weakest > 100.0 * self.instruments as f64;
        // With weak instruments the maximum may lie beyond infinity, as seen from the two steps.
        if self.instruments > self.endogenous
            && !(fit.converged && is_strong)
            && let Some(start) = self.least_distance(second)
        {
            let other = climb(start)?;
            if other.at.value > fit.at.value + 1e-7 || other.converged && !fit.converged {
                fit = other;
            }
        }
        fit.converged.then_some(fit).ok_or_else(|| {
            Error::NotConverged(
                "Newton's method did not reach the maximum, as happens when the instruments say \
                 almost nothing of the endogenous regressors. Use method=\"twostep\", and judge \
                 the coefficient by that fit's conf_set()."
                    .into(),
            )
        })
    }

    /// A start like limited-information maximum likelihood's: total least squares of the
    /// instruments' coefficients in the outcome's reduced form on those in the first stage.
    fn least_distance(&self, second: &Vector) -> Option<Vector> {
        let (free, count) = (self.widened(second), self.endogenous);
        let (first, width) = (self.first_width(), self.basis.width());
        let at = self.on(&self.basis).evaluate(&free);
        let step = at.information.clone().cholesky()?.solve(&at.gradient);
        let own = at.information.diagonal();
        let noise = (self.total / own.rows(self.exogenous, self.instruments).mean()).sqrt();
        let (index, strength) = ((free + step).rows(0, width).into_owned(), self.strength());
        let direct = index.rows(self.exogenous, self.instruments);
        let gap = direct - &strength * index.rows(first, count);
        let loadings = total_least_squares(&(&gap / noise), &strength)? * noise;
        let miss = (gap + &strength * &loadings) / (noise * noise + loadings.norm_squared());
        let mut theta = self.two_step(second);
        let mut structural = index;
        for (j, loading) in loadings.iter().enumerate() {
            let moved = &miss * -*loading;
            let place = self.equation(j) + self.exogenous;
            theta.rows_mut(place, miss.len()).copy_from(&moved);
            theta[self.slopes() + j] = *loading;
            structural[first + j] -= loading;
        }
        let on_residuals = structural.rows(first, count).into_owned();
        let direct = strength * on_residuals;
        let mut on_instruments = structural.rows_mut(self.exogenous, self.instruments);
        on_instruments.copy_from(&direct);
        let slopes = self.rotation.columns(0, self.slopes()).tr_mul(&structural);
        theta.rows_mut(0, self.slopes()).copy_from(&slopes);
        Some(theta)
    }
}

/// The x that minimises |gap + slopes x|^2 / (1 + |x|^2), if it is finite.
pub fn total_least_squares(gap: &Vector, slopes: &Matrix) -> Option<Vector> {
    let mut both = slopes.clone().insert_column(0, 0.0);
    both.set_column(0, gap);
    let eigen = both.tr_mul(&both).try_symmetric_eigen(f64::EPSILON, 1000)?;
    let least = eigen.eigenvectors.column(eigen.eigenvalues.imin());
    Some(least.rows(1, slopes.ncols()) / least[0]).filter(|x| x.norm().is_finite())
}

pub fn upper_inverse(triangle: &Matrix) -> Matrix {
    let mut inverse = Matrix::identity(triangle.nrows(), triangle.nrows());
    triangle.solve_upper_triangular_mut(&mut inverse);
    inverse
}

/// The basis of the regressors and the residuals, by a rotation of the whole basis. A residual is
/// named as its regressor is.
fn control_basis(all: &Basis, exogenous: usize, endogenous: &[usize]) -> Result<(Basis, Matrix)> {
    let (width, count) = (all.width(), endogenous.len());
    let (first, rest) = (width - count, width - exogenous);
    let mut columns = all.r.clone().remove_columns(exogenous, first - exogenous);
    columns.resize_horizontally_mut(exogenous + 2 * count, 0.0);
    let mut residuals = columns.view_mut((first, exogenous + count), (count, count));
    residuals.fill_diagonal(1.0);
    let corner = (exogenous, exogenous);
    let (turn, triangle) = columns.view(corner, (rest, 2 * count)).qr().unpack();
    if triangle.diagonal().rows(count, count).amin() < 1e-7 {
        return Err(Error::Unidentified(
            "The instruments explain nothing of an endogenous regressor, or nothing that sets it \
             apart from the others, so its coefficient is not identified. Use other instruments."
                .into(),
        ));
    }
    let mut r = columns.resize_vertically(exogenous + 2 * count, 0.0);
    r.view_mut(corner, triangle.shape()).copy_from(&triangle);
    let mut rotation = Matrix::identity(width, r.ncols());
    rotation.view_mut(corner, turn.shape()).copy_from(&turn);
    let mut q = Panel::zeros(all.q.rows(), r.ncols());
    q.update_chunks(|chunk, data| {
        let from = all.q.chunk(chunk);
        for (j, column) in data.chunks_exact_mut(from.rows).enumerate() {
            if j < exogenous {
                column.copy_from_slice(from.column(j));
            } else {
                let factors = turn.column(j - exogenous);
                linear_index(from.part(exogenous..width), factors.as_slice(), column);
            }
        }
    });
    let basis = Basis {
        q,
        r,
        kept: [&all.kept[..exogenous], endogenous, endogenous].concat(),
        means: rotation.tr_mul(&all.means),
    };
    Ok((basis, rotation))
}

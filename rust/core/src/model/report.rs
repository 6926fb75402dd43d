//! Parameters in the user's units, with their derivatives in the working ones.

use crate::numeric::basis::Basis;
use crate::{Matrix, Vector};

/// What the parameters are, in their order: the equations' slopes, then the scalars.
#[derive(Clone, Default)]
pub struct Names {
    /// For each equation, its role and the columns that have a parameter.
    pub kept: Vec<(String, Vec<usize>)>,
    pub scalars: Vec<String>,
}

#[derive(Clone)]
pub struct Report {
    theta: Vector,
    pub names: Names,
    pub params: Vec<f64>,
    /// A row for each of `params`.
    pub jacobian: Matrix,
}

impl Report {
    pub fn new(theta: &Vector) -> Self {
        Self {
            theta: theta.clone(),
            names: Names::default(),
            params: Vec::new(),
            jacobian: Matrix::zeros(0, theta.len()),
        }
    }

    /// Adds an equation whose slopes are `map` times the working parameters from `first` on.
    pub fn linear(mut self, role: &str, kept: Vec<usize>, map: &Matrix, first: usize) -> Self {
        let done = self.params.len();
        self.jacobian.resize_vertically_mut(done + map.nrows(), 0.0);
        self.jacobian
            .view_mut((done, first), map.shape())
            .copy_from(map);
        self.params
            .extend(&(map * self.theta.rows(first, map.ncols())));
        self.names.kept.push((role.into(), kept));
        self
    }

    pub fn slopes(self, role: &str, basis: &Basis, first: usize) -> Self {
        self.linear(role, basis.kept.clone(), &basis.to_original(), first)
    }

    /// Adds the scale equation of a binary model, whose mean equation is all that was added so
    /// far. `basis` was made with a constant in front, which `q` has lost.
    pub fn binary_scale(self, basis: &Basis, first: usize) -> Self {
        // The fit centred log sigma. Without that constant, every slope is in another unit.
        let (map, count, width) = (basis.to_original(), basis.q.width(), self.params.len());
        let constant = map.view((0, 1), (1, count));
        let unit = (-(constant * self.theta.rows(first, count))[0]).exp();
        let kept = basis.kept[1..].iter().map(|j| j - 1).collect();
        let own = map.view((1, 1), (count, count)).into_owned();
        let mut report = self.linear("scale", kept, &own, first);
        for j in 0..width {
            report.params[j] *= unit;
            report.jacobian.row_mut(j).scale_mut(unit);
            report
                .jacobian
                .view_mut((j, first), (1, count))
                .copy_from(&(constant * -report.params[j]));
        }
        report
    }

    pub fn scalar(mut self, name: &str, value: f64, derivatives: &[(usize, f64)]) -> Self {
        let done = self.params.len();
        self.jacobian.resize_vertically_mut(done + 1, 0.0);
        for &(position, derivative) in derivatives {
            self.jacobian[(done, position)] = derivative;
        }
        self.params.push(value);
        self.names.scalars.push(name.into());
        self
    }

    /// Adds a scalar whose logarithm is a working parameter.
    pub fn positive(self, name: &str, position: usize) -> Self {
        let value = self.theta[position].exp();
        self.scalar(name, value, &[(position, value)])
    }

    pub fn sigma(self, position: usize) -> Self {
        self.positive("sigma", position)
    }
}

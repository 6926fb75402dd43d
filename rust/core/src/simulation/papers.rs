//! The simulation designs of the four papers.

use crate::model::contract::{Data, Options, Setting};
use crate::model::limits::{Limits, Outcome};
use crate::model::selection::select;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;
use crate::numeric::shocks::Shock;
use crate::{Matrix, Vector};

pub enum Regressors {
    Fixed(Matrix),
    /// Drukker's three correlated normals, drawn anew each time.
    Correlated,
    /// A normal and a uniform of variance 1, drawn anew each time.
    NormalAndUniform,
}

pub enum Observation {
    Censored(Limits),
    Binary,
    Selected(SelectionEquation),
}

pub struct SelectionEquation {
    pub z: Matrix,
    pub slopes: Vector,
    pub rho: f64,
    pub errors: Shock,
    /// The standard deviations by row: of this equation's error, and of the rest of the outcome's.
    pub spreads: [Vector; 2],
}

#[derive(Clone, Copy)]
pub enum Contamination {
    /// Adds 10 to the error of so many rows.
    Vertical(usize),
    /// Adds 8 to their first regressor, after the outcome is drawn.
    Leverage(usize),
}

pub struct Paper {
    pub regressors: Regressors,
    pub slopes: Vector,
    /// By row.
    pub sigma: Vector,
    pub errors: Shock,
    pub observation: Observation,
    pub contamination: Option<Contamination>,
}

/// The regressors that a paper holds fixed come from this stream, apart from all replications.
fn fixed_stream(seed: u64) -> Stream {
    Stream::new(seed, u64::MAX)
}

fn uniform(stream: &mut Stream, rows: usize, reach: f64) -> Vector {
    Vector::from_fn(rows, |_, _| reach * (2.0 * stream.uniform() - 1.0))
}

fn with_constant(columns: &[Vector]) -> Matrix {
    Matrix::from_columns(columns).insert_column(0, 1.0)
}

fn censored_at(left: f64) -> Observation {
    Observation::Censored(Limits::constant(left, f64::INFINITY))
}

impl Paper {
    fn new(
        regressors: Regressors,
        slopes: &[f64],
        sigma: Vector,
        errors: Shock,
        observation: Observation,
    ) -> Self {
        Self {
            regressors,
            slopes: Vector::from_row_slice(slopes),
            sigma,
            errors,
            observation,
            contamination: None,
        }
    }

    pub fn drukker(rows: usize, errors: Shock) -> Self {
        Self::new(
            Regressors::Correlated,
            &[1.0; 4],
            Vector::repeat(rows, 2.0),
            errors,
            censored_at(0.0),
        )
    }

    /// `left` is 0 for the Tobit, minus infinity for the latent benchmark, and `None` for the
    /// probit.
    pub fn holden(
        rows: usize,
        constant: f64,
        steepness: f64,
        left: Option<f64>,
        seed: u64,
    ) -> Self {
        let values = uniform(&mut fixed_stream(seed), 150, 1.0);
        let x = Vector::from_fn(rows, |row, _| values[row % 150]);
        let sigma = x.map(|x| (steepness * (x + 1.0).powi(2)).exp());
        let observation = left.map_or(Observation::Binary, censored_at);
        Self::new(
            Regressors::Fixed(with_constant(&[x])),
            &[constant, 1.0],
            sigma,
            Shock::Normal,
            observation,
        )
    }

    /// The outcome's regressors are (1, x1, x2), and selection's (1, z, x2).
    pub fn pfaffermayr(
        rows: usize,
        rho: f64,
        process: usize,
        experiment: usize,
        seed: u64,
    ) -> Self {
        let stream = &mut fixed_stream(seed);
        let [x1, x2] = [(); 2].map(|()| Shock::Normal.draw(stream, rows) * 3f64.sqrt());
        let z = uniform(stream, rows, if experiment == 2 { 1.0 } else { 3.0 });
        let (of_selection, of_outcome) = match process {
            2 => (Shock::Student(10), Shock::Student(10)),
            3 => (Shock::ChiSquared(20), Shock::ChiSquared(30)),
            4 => (Shock::Normal, Shock::ChiSquared(30)),
            5 => (Shock::ChiSquared(20), Shock::Normal),
            _ => (Shock::Normal, Shock::Normal),
        };
        // A variance with mean 1 and standard deviation 1.
        let uneven =
            |x: f64| (1.0 + (x / 3f64.sqrt() - 0.5).exp_m1() / 1f64.exp_m1().sqrt()).sqrt();
        let spreads = [(7, &x2), (6, &x1)]
            .map(|(which, x)| x.map(|x| if process == which { uneven(x) } else { 1.0 }));
        let selection = SelectionEquation {
            z: with_constant(&[z, x2.clone()]),
            slopes: Vector::from_row_slice(&[if experiment == 3 { 0.0 } else { 1.0 }, -1.0, 1.0]),
            rho,
            errors: of_selection,
            spreads,
        };
        let sigma = Vector::repeat(rows, if experiment == 4 { 1.0 } else { 0.5 });
        Self::new(
            Regressors::Fixed(with_constant(&[x1, x2])),
            &[1.0, 0.5, -0.5],
            sigma,
            of_outcome,
            Observation::Selected(selection),
        )
    }

    pub fn peracchi(rows: usize, contamination: Contamination) -> Self {
        let clean = Self::new(
            Regressors::NormalAndUniform,
            &[0.5, 1.0, -0.5],
            Vector::repeat(rows, 1.0),
            Shock::Normal,
            censored_at(0.0),
        );
        Self {
            contamination: Some(contamination),
            ..clean
        }
    }

    pub fn model(&self) -> &'static str {
        match self.observation {
            Observation::Censored(_) => "tobit",
            Observation::Binary => "probit",
            Observation::Selected(_) => "heckman",
        }
    }

    pub fn options(&self) -> Options {
        match self.observation {
            Observation::Selected(_) => {
                Options::default().with("method", Setting::Text("twostep".into()))
            }
            _ => Options::default(),
        }
    }

    pub fn rows(&self) -> usize {
        self.sigma.len()
    }

    pub fn draw(&self, stream: &mut Stream) -> Data {
        let rows = self.rows();
        let mut x = match &self.regressors {
            Regressors::Fixed(x) => x.clone(),
            Regressors::Correlated => {
                let [first, second, third] = [(); 3].map(|()| Shock::Normal.draw(stream, rows));
                with_constant(&[first.clone(), second + &first * 0.3, third + first * 0.3])
            }
            Regressors::NormalAndUniform => with_constant(&[
                Shock::Normal.draw(stream, rows),
                uniform(stream, rows, 3f64.sqrt()),
            ]),
        };
        let (mut errors, mut selection) = (self.errors.draw(stream, rows), Vector::zeros(0));
        if let Observation::Selected(equation) = &self.observation {
            let shared = equation
                .errors
                .draw(stream, rows)
                .component_mul(&equation.spreads[0]);
            errors = &shared * equation.rho
                + errors.component_mul(&equation.spreads[1]) * (1.0 - equation.rho.powi(2)).sqrt();
            selection = &equation.z * &equation.slopes + shared;
        }
        let mut latent = &x * &self.slopes + errors.component_mul(&self.sigma);
        match self.contamination {
            Some(Contamination::Vertical(count)) => latent.rows_mut(0, count).add_scalar_mut(10.0),
            Some(Contamination::Leverage(count)) => {
                x.view_mut((0, 1), (count, 1)).add_scalar_mut(8.0)
            }
            None => {}
        }
        self.observe(&x, latent.as_slice(), selection.as_slice())
    }

    fn observe(&self, x: &Matrix, latent: &[f64], selection: &[f64]) -> Data {
        let mut data = Data {
            x: Panel::from_matrix(x),
            others: Default::default(),
            y: Panel::from_values(latent),
            extras: Default::default(),
            limits: Limits::constant(f64::NEG_INFINITY, f64::INFINITY),
            weights: Panel::constant(latent.len(), 1.0),
        };
        match &self.observation {
            Observation::Censored(limits) => {
                (data.y, data.limits) = (Outcome::of(data.y, limits).y, limits.clone());
            }
            Observation::Binary => data.y = Outcome::binary(latent).recorded(true),
            Observation::Selected(equation) => {
                data.others
                    .insert("selection".into(), Panel::from_matrix(&equation.z));
                // Pfaffermayr tabulates the moments of the errors behind these.
                data.extras.insert("latent".into(), data.y.clone());
                data.extras
                    .insert("latent_selection".into(), Panel::from_values(selection));
                data.set_outcomes(select(latent, selection));
            }
        }
        data
    }
}

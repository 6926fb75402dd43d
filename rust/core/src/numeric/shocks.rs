//! The errors of a study's designs, with mean 0 and variance 1 where they have them.

use crate::Vector;
use crate::numeric::random::Stream;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shock {
    Normal,
    /// Divided by the standard deviation of the sample drawn, and not centred.
    Cauchy,
    /// With more than 2 degrees of freedom.
    Student(usize),
    ChiSquared(usize),
    /// Drukker's 0.4 times a chi-squared(1) plus 0.6 times a chi-squared(25).
    Mixture,
}

fn normals(stream: &mut Stream, rows: usize) -> Vector {
    Vector::from_vec(stream.normal_vec(rows))
}

fn chi_squared(stream: &mut Stream, rows: usize, df: usize) -> Vector {
    (0..df).fold(Vector::zeros(rows), |sum, _| {
        sum + normals(stream, rows).map(|z| z * z)
    })
}

impl Shock {
    pub fn draw(self, stream: &mut Stream, rows: usize) -> Vector {
        match self {
            Self::Normal => normals(stream, rows),
            Self::Cauchy => {
                let ratios = normals(stream, rows).component_div(&normals(stream, rows));
                let variance = ratios.variance() * rows as f64 / (rows as f64 - 1.0);
                ratios / variance.sqrt()
            }
            Self::Student(df) => normals(stream, rows)
                .zip_map(&chi_squared(stream, rows, df), |z, sum| {
                    z * ((df - 2) as f64 / sum).sqrt()
                }),
            Self::ChiSquared(df) => {
                chi_squared(stream, rows, df).add_scalar(-(df as f64)) / (2.0 * df as f64).sqrt()
            }
            Self::Mixture => {
                let sum = chi_squared(stream, rows, 1) * 0.4 + chi_squared(stream, rows, 25) * 0.6;
                sum.add_scalar(-15.4) / (0.16 * 2.0 + 0.36 * 50.0f64).sqrt()
            }
        }
    }
}

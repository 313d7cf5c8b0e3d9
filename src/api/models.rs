//! Stan programs, and the paper's models on its data and on yours.

pub use crate::model::paper::{
    Cox, Logistic, TruncatedGaussian, banana, gaussian, german_credit, pines, truncated_gaussian,
};
pub use crate::stan::Stan;

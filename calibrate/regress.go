package calibrate

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

// line is CPU time = idle × elapsed + mean × requests, in seconds.
type line struct {
	mean, idle float64
	// margin is half the width of the mean's 95% confidence interval.
	margin float64
}

var errNoFit = errors.New("the measurements do not tell a request's CPU time from background use")

// regress fits the line to stages that follow each other, by generalised least squares. A stage's
// error has three parts: the chance in which requests it drew, each with the given variance; the
// unevenness of background work; and the rounding of the readings at its ends, each of which it
// shares with a neighbour.
func regress(stages []stage, requestVariance, rounding float64) (line, error) {
	count := len(stages)
	design, cpu := mat.NewDense(count, 2, nil), mat.NewVecDense(count, nil)
	covariance := mat.NewSymDense(count, nil)
	background := backgroundVariance(stages)
	for i, s := range stages {
		requests, elapsed := float64(len(s.requests)), s.elapsed.Seconds()
		design.SetRow(i, []float64{requests, elapsed})
		cpu.SetVec(i, s.cpu.Seconds())
		covariance.SetSym(i, i, requests*requestVariance+elapsed*background+2*rounding)
		if i > 0 {
			covariance.SetSym(i-1, i, -rounding)
		}
	}
	var factors mat.Cholesky
	var weighted, information, spread mat.Dense
	if !factors.Factorize(covariance) || factors.SolveTo(&weighted, design) != nil {
		return line{}, errNoFit
	}
	information.Mul(design.T(), &weighted)
	if spread.Inverse(&information) != nil {
		return line{}, errNoFit
	}
	var moments, best, residual, weightedResidual mat.VecDense
	moments.MulVec(weighted.T(), cpu)
	best.MulVec(&spread, &moments)
	if best.AtVec(1) < 0 { // background use cannot be: fit the mean alone
		best.SetVec(0, moments.AtVec(0)/information.At(0, 0))
		best.SetVec(1, 0)
	}
	residual.MulVec(design, &best)
	residual.SubVec(cpu, &residual)
	if factors.SolveVecTo(&weightedResidual, &residual) != nil {
		return line{}, errNoFit
	}
	// Stages may scatter more than those three errors explain. Then the interval comes from the scatter.
	freedom := float64(max(count-2, 1))
	scatter := math.Sqrt(mat.Dot(&residual, &weightedResidual) / freedom)
	width := max(distuv.UnitNormal.Quantile(0.975), scatter*distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(0.975))
	return line{best.AtVec(0), best.AtVec(1), width * math.Sqrt(spread.At(0, 0))}, nil
}

// backgroundVariance is for one second. It takes background use to vary by a quarter from one
// second to the next, and always by a little.
func backgroundVariance(stages []stage) float64 {
	var cpu, elapsed float64
	for _, s := range stages {
		if s.rate == 0 {
			cpu, elapsed = cpu+s.cpu.Seconds(), elapsed+s.elapsed.Seconds()
		}
	}
	deviation := 1e-4 + cpu/max(elapsed, 1e-3)/4
	return deviation * deviation
}

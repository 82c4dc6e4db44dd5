"""
The programs of Mazouz, Laurenti and Lahijanian as printed, with the sign of the initial set's
multiplier corrected. Their optimum is not a bound.

    R_i >= 0,   R_i <= 1 + alpha_i on the target,   R_i <= alpha_i on the unsafe set,
    R_0 <= alpha_0 and R_i <= E[R_(i-1)] - alpha_(i-1) + alpha_i + beta_i where the run goes on,
    R_H >= gamma on the initial set,   maximise gamma - alpha_H - sum of beta_i.

For all time, the last stage has no alpha and no beta. The time-invariant program has one R, one
alpha and one beta, and no condition on R_0.
"""
function published!(program::Program)
    problem, model = program.problem, program.model
    steps, last = problem.steps, length(problem.stages) - 1
    varying = problem.form == "time-varying"
    everywhere = problem.settings["nonnegative"] == "everywhere"
    relaxed = varying && steps === nothing ? last - 1 : last
    nonnegative() = @variable(model, lower_bound = 0)
    gamma = nonnegative()
    alpha = [nonnegative() for _ in 0:relaxed]
    beta = [nonnegative() for _ in 1:(varying ? relaxed : Int(steps !== nothing))]
    total_beta = reduce(+, beta; init = zero(AffExpr))

    for (i, stage) in zip(0:last, problem.stages)
        sets = everywhere ? [Patch(stage.envelope)] : [stage.target; stage.failure; stage.running]
        require!(program, "nonnegative", i, sets, [plus(i)], 0; everywhere = everywhere)
        if i <= relaxed
            require!(program, "target", i, stage.target, [minus(i)], 1 + alpha[i+1])
            require!(program, "failure", i, stage.failure, [minus(i)], alpha[i+1])
        end
        if !varying
            for (number, loop) in enumerate(loop_indices(problem, 0:something(steps, 1)-1))
                parts, first = [minus(0), expected(0, loop)], (number - 1) * length(stage.running)
                require!(program, "step", 0, stage.running, parts, total_beta; first = first)
            end
        elseif i == 0
            require!(program, "terminal", 0, stage.running, [minus(0)], alpha[1])
        else
            slack = i <= relaxed ? alpha[i+1] - alpha[i] + beta[i] : 0
            successor = expected(i - 1, loop_index(problem, last - i))
            require!(program, "step", i, stage.running, [minus(i), successor], slack)
        end
    end
    require!(program, "start", last, problem.start, [plus(last)], -gamma)
    repeats = varying ? 1 : something(steps, 0)
    @objective(model, Max, gamma - alpha[end] - repeats * total_beta)
    return Scalars(alpha, beta, gamma, 0.0)
end

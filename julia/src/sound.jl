"""
The sound certificates. With E the expectation over the cut noise only, and inside each envelope:

    R_i <= 1 on the target,   R_i <= 0 on failure,   R_i >= -floor,
    R_0 <= 0 (1 for safety) and R_i <= E[R_(i-1)] where the run goes on,
    gamma <= E[R_last] on the initial states.

The paper's alpha_i are shifted into R_i, so they are 0. A time-invariant certificate is the case
R_i = R - (H - 1 - i) delta, or R - i beta for safety. For all time, R + delta <= E[R] with
delta > 0 makes the run end. A supermartingale has R <= 1 on its whole envelope, and gamma <= R.
"""
function sound!(program::Program)
    problem, model = program.problem, program.model
    steps, last = problem.steps, length(problem.stages) - 1
    add_jumps!(program)
    gamma = @variable(model)
    objective, limits = zero(AffExpr) + gamma, [1 - gamma]
    beta, delta, terminal = 0.0, 0.0, Float64(problem.safety)
    if steps === nothing
        # A required drift could be infeasible, so it is rewarded up to the wanted value.
        reward = @variable(model)
        delta = reward / problem.settings["drift_reward"]
        objective += reward
        push!(limits, problem.settings["drift"] * problem.settings["drift_reward"] - reward)
    elseif problem.form != "time-varying" && steps > 1
        if problem.safety
            beta = @variable(model)
            objective -= (steps - 1) * beta
            push!(limits, 1.0 * beta)
        else
            delta = @variable(model)
            terminal = (steps - 1) * delta
            push!(limits, 1.0 * delta, 1 - delta)
        end
    end

    supermartingale = problem.form == "supermartingale"
    for (i, stage) in zip(0:last, problem.stages)
        whole = [Patch(stage.envelope)]
        require!(program, "target", i, supermartingale ? whole : stage.target, [minus(i)], 1)
        require!(program, "failure", i, stage.failure, [minus(i)], 0)
        require!(program, "floor", i, whole, [plus(i)], problem.settings["floor"])
        if i == 0 && (steps !== nothing || problem.safety)
            require!(program, "terminal", i, stage.running, [minus(i)], terminal)
        end
        for (number, successor) in enumerate(successors(problem, i))
            first = (number - 1) * length(stage.running)
            parts = [minus(i), successor]
            require!(program, "step", i, stage.running, parts, beta - delta; first = first)
        end
    end
    start = supermartingale ? plus(last) : expected(last, 1)
    require!(program, "start", last, problem.start, [start], -gamma)
    require!(program, "start-failure", last, problem.start_failure, Part[], -gamma)
    for (index, limit) in enumerate(limits)
        program.conditions["limit/$last/$(index - 1)"] = Inequality(model, limit)
    end
    @objective(model, Max, objective)
    return Scalars(zeros(last + 1), [beta], gamma, delta)
end

"The expectations that must be at least R_i."
function successors(problem::Problem, i::Int)
    steps = problem.steps
    steps === nothing && return [expected(0, 1)]
    if problem.form == "time-varying"
        return i == 0 ? Part[] : [expected(i - 1, loop_index(problem, steps - i))]
    end
    return Part[expected(0, loop) for loop in loop_indices(problem, 1:steps-1)]
end

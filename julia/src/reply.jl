# Reading a solved program back.

function reply(program::Program, scalars::Scalars)
    model = program.model
    status = status_word(model)
    answer = Dict{String,Any}(
        "format" => "reachavoid-julia-reply",
        "version" => FORMAT_VERSION,
        "status" => status,
        "solver_status" => raw_status(model),
    )
    status in ("infeasible", "unbounded") && return answer
    if !has_values(model) || !all(isfinite, value.(all_variables(model)))
        answer["status"] = status == "time-limit" ? status : "failed"
        return answer
    end
    answer["objective"] = number(objective_function(model))
    answer["alpha"] = number.(scalars.alpha)
    answer["beta"] = number.(scalars.beta)
    answer["gamma"] = number(scalars.gamma)
    answer["delta"] = number(scalars.delta)
    answer["polynomials"] = map(enumerate(program.problem.stages)) do (i, stage)
        return Dict(
            "centre" => stage.envelope.centre,
            "radius" => stage.envelope.radius,
            "exponents" => program.exponents[i],
            "coefficients" => number.(program.coefficients[i]),
        )
    end
    answer["conditions"] = Dict(key => evidence(c) for (key, c) in program.conditions)
    return answer
end

number(x::Real) = Float64(x)
number(x) = value(x)

"""
    evaluate(reply, state; stage = last)

R_stage at a state inside its envelope. In a time-varying certificate, stage i has i steps left.
"""
function evaluate(answer::AbstractDict, state; stage::Int = length(answer["polynomials"]) - 1)
    polynomial = answer["polynomials"][stage+1]
    basis = chebyshev_basis(normalise(Box(polynomial), state), polynomial["exponents"], 1.0)
    return dot(polynomial["coefficients"], basis)
end

# Reading a solved program back.

function reply(program::Program, scalars::Scalars)
    model = program.model
    status = status_word(model)
    answer = Dict{String,Any}(
        "format" => "reachavoid-julia-reply",
        "version" => program.problem.version,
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
    written = map(solved_fields, program.unknowns)
    answer["polynomials"] = written[1:length(program.problem.stages)]
    answer["jumps"] = map(program.jumps) do jump
        return Dict(
            "stage" => jump.stage,
            "face" => [[exponent, value] for (exponent, value) in jump.face],
            "height" => written[jump.height+1]["coefficients"][1],
            "tails" => written[sort!(collect(values(jump.tails))).+1],
        )
    end
    answer["conditions"] = Dict(key => evidence(c) for (key, c) in program.conditions)
    return answer
end

number(x::Real) = Float64(x)
number(x) = value(x)

function solved_fields(unknown::Unknown)
    return Dict(
        "centre" => unknown.envelope.centre,
        "radius" => unknown.envelope.radius,
        "exponents" => unknown.exponents,
        "coefficients" => number.(unknown.coefficients),
    )
end

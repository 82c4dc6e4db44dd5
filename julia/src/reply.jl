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
    answer["polynomials"] = map(program.problem.stages, program.exponents, program.coefficients) do stage, basis, unknowns
        return Dict(
            "centre" => stage.envelope.centre,
            "radius" => stage.envelope.radius,
            "exponents" => basis,
            "coefficients" => number.(unknowns),
        )
    end
    answer["conditions"] = Dict(c.key => evidence(c) for c in program.conditions)
    return answer
end

number(x::Real) = Float64(x)
number(x) = value(x)

"The Gram matrices of the weights 1, g_1, g_2, ... and the dual moments, on monomials."
function evidence(condition::Condition)
    constraint, t = condition.constraint, condition.variables
    if isempty(t)
        slack = value(constraint) - normalized_rhs(constraint)
        gram = Dict("exponents" => [Int[]], "matrix" => [[slack]])
        return Dict("grams" => [gram], "exponents" => [Int[]], "moments" => [dual(constraint)])
    end
    squares = Any[gram_matrix(constraint)]
    condition.multipliers > 0 && append!(squares, lagrangian_multipliers(constraint))
    grams = map(squares) do square
        matrix = Matrix(square.Q)
        return Dict(
            "exponents" => Vector{Int}[exponent_of(m, t) for m in basis_monomials(square.basis)],
            "matrix" => [matrix[row, :] for row in 1:size(matrix, 1)],
        )
    end
    # The measure knows at least the products of the first Gram basis, however that was trimmed.
    halves, measure = grams[1]["exponents"], moments(constraint)
    exponents = unique(Vector{Int}[a + b for a in halves for b in halves])
    values = Float64[dot(monomial_of(e, t), measure) for e in exponents]
    return Dict("grams" => grams, "exponents" => exponents, "moments" => values)
end

# SumOfSquares 0.8 keeps a basis as exponents, and earlier releases as monomials.
if isdefined(SumOfSquares, :keys_as_monomials)
    basis_monomials(basis) = SumOfSquares.keys_as_monomials(basis)
else
    basis_monomials(basis) = basis.monomials
end

"""
    evaluate(reply, state; stage = last)

R_stage at a state inside its envelope. In a time-varying certificate, stage i has i steps left.
"""
function evaluate(answer::AbstractDict, state; stage::Int = length(answer["polynomials"]) - 1)
    polynomial = answer["polynomials"][stage+1]
    basis = chebyshev_basis(normalise(Box(polynomial), state), polynomial["exponents"], 1.0)
    return dot(polynomial["coefficients"], basis)
end

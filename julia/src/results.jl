# The polynomials of a reply, as values and as objects.

"""
    evaluate(reply, state; stage = last)

R_stage at a state, with its jumps, and `NaN` outside its envelope. In a time-varying certificate,
stage i has i steps left.
"""
function evaluate(answer::AbstractDict, state; stage::Int = length(stages_of(answer)) - 1)
    stages = stages_of(answer)
    if !(0 <= stage < length(stages))
        throw(ArgumentError("the stages are 0 to $(length(stages) - 1), not $stage"))
    end
    fields, point = stages[stage+1], Float64[x for x in state][:]
    envelope = Box(fields)
    require_length(envelope, point)
    is_inside(envelope, point) || return NaN
    basis = chebyshev_basis(normalise(envelope, point), fields["exponents"], 1.0)
    total = dot(fields["coefficients"], basis)
    for jump in get(answer, "jumps", [])
        if jump["stage"] == stage && compose(read_terms(jump["face"]), point, 1.0) >= 0
            total -= jump["height"]
        end
    end
    return total
end

"""
    polynomials(reply, variables = x[1:n]; T = Float64)

R_0, R_1, ... as DynamicPolynomials, without their jumps. Monomials cancel at a high degree, where
`T = BigFloat` keeps the digits.
"""
function polynomials(answer::AbstractDict, variables = state_variables(answer); T = Float64)
    x = [v for v in variables][:]
    unit = constant(big(1), x)
    return map(stages_of(answer)) do fields
        envelope = Box(fields)
        require_length(envelope, x)
        t = [(x[a] * unit - envelope.centre[a]) / envelope.radius[a] for a in wide_axes(envelope)]
        basis = chebyshev_basis(t, fields["exponents"], unit)
        total = sum(c * p for (c, p) in zip(fields["coefficients"], basis))
        return MP.polynomial(T.(MP.coefficients(total)), MP.monomials(total))
    end
end

function state_variables(answer::AbstractDict)
    @polyvar x[1:length(first(stages_of(answer))["centre"])]
    return x
end

function stages_of(answer::AbstractDict)
    haskey(answer, "polynomials") && return answer["polynomials"]
    throw(ArgumentError("the reply has no polynomials: its status is $(answer["status"])"))
end

function require_length(envelope::Box, state)
    n = length(envelope.centre)
    length(state) == n || throw(DimensionMismatch("the state has length $n, not $(length(state))"))
end

"The ends of a box are rounded, so a state within rounding of one counts as inside."
function is_inside(box::Box, point)
    slack = 4 .* eps.(abs.(box.centre) .+ box.radius)
    return all(abs.(point .- box.centre) .<= box.radius .+ slack)
end

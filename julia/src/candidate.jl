"""
    save_candidate(path, R; alpha, beta, gamma, variables = nothing)

Save a certificate for `reachavoid audit`. `R` is one polynomial, or R(x, 0), R(x, 1), ... in a
vector, and then `alpha` and `beta` are vectors. Polynomials and scalars may be those of a solved
JuMP model. `variables` are the states in the problem's order: by default, all that occur in `R`, in
the order in which they were declared.
"""
function save_candidate(path::AbstractString, R; alpha, beta, gamma, variables = nothing)
    solved = [solved_polynomial(p) for p in (R isa Union{AbstractArray,Tuple} ? R : [R])]
    occurring = sort!(unique([v for p in solved for v in MP.variables(p)]); rev = true)
    states = variables === nothing ? occurring : [v for v in variables][:]
    for p in solved, v in MP.variables(p)
        if !(v in states) && MP.maxdegree(p, v) > 0
            throw(ArgumentError("a polynomial depends on $v, which is not among the variables"))
        end
    end
    document = Dict(
        "format" => "reachavoid-candidate",
        "version" => 1,
        "variables" => [MP.name(v) for v in states],
        "polynomials" => [polynomial_text(p, states) for p in solved],
        "alpha" => solved_numbers(alpha),
        "beta" => solved_numbers(beta),
        "gamma" => solved_numbers(gamma),
    )
    write(path, JSON.json(document) * "\n")
    return path
end

function solved_polynomial(p)
    expanded = MP.polynomial(p)
    coefficients = MP.coefficients(expanded)
    coefficients isa AbstractVector{<:Real} && return expanded
    coefficients isa AbstractVector{<:AbstractJuMPScalar} && return MP.polynomial(value(p))
    # In a vector of mixed kinds, SumOfSquares 0.8 makes a whole `Poly` a coefficient.
    solved(c) = c isa Union{Real,AbstractJuMPScalar} ? number(c) : solved_polynomial(c)
    return MP.polynomial(sum(solved(c) * m for (c, m) in zip(coefficients, MP.monomials(expanded))))
end

solved_numbers(x::Union{AbstractArray,Tuple}) = Float64[solved_numbers(each) for each in x]
solved_numbers(x) = finite(number(x))

finite(x::Real) = isfinite(x) ? x : throw(ArgumentError("a candidate cannot hold the number $x"))

"Written out here, since releases print polynomials differently."
function polynomial_text(p, states)
    summands = map(MP.terms(p)) do term
        exponent = exponent_of(MP.monomial(term), states)
        powers = ["*$(MP.name(v))^$k" for (v, k) in zip(states, exponent) if k > 0]
        return coefficient_text(finite(MP.coefficient(term))) * join(powers)
    end
    return isempty(summands) ? "0" : replace(join(summands, " + "), "+ -" => "- ")
end

coefficient_text(c::Union{Integer,Rational,BigFloat}) = string(c isa Bool ? Int(c) : c)
coefficient_text(c::Real) = string(Float64(c))

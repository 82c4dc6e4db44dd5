# Putinar's certificate p = s_0 + sum of g_k s_k, with sums of squares s_k, as constraints of a
# model, and the evidence that a solved model holds for it.

# Monomials are nearly dependent on [-1, 1], and past these degrees CSDP fails on them.
const HIGHEST_MONOMIAL_DEGREE = (plain = 10, with_jumps = 6)

"A polynomial whose coefficients are affine in the unknowns."
const AffineTerms = Dict{Vector{Int},AffExpr}

function add_multiple!(total::AffineTerms, terms::Terms, factor, unknown)
    for (exponent, value) in terms
        add_to_expression!(get!(() -> zero(AffExpr), total, exponent), factor * value, unknown)
    end
end

abstract type Identity end

"The Gram matrices of s_0, s_1, ..., each with its exponents, and the dual moments."
function evidence(basis::String, grams, exponents, moments)
    listed = map(grams) do (halves, matrix)
        return Dict("exponents" => halves, "matrix" => [matrix[i, :] for i in 1:length(halves)])
    end
    return Dict("basis" => basis, "grams" => listed, "exponents" => exponents, "moments" => moments)
end

"A condition at one point."
struct Inequality <: Identity
    constraint::Any
end

Inequality(model::Model, expression::AffExpr) = Inequality(@constraint(model, expression >= 0))

function evidence(identity::Inequality)
    constraint = identity.constraint
    slack = value(constraint) - normalized_rhs(constraint)
    return evidence("monomial", [([Int[]], fill(slack, 1, 1))], [Int[]], [dual(constraint)])
end

"A constraint of SumOfSquares.jl, which chooses the multipliers and their bases."
struct MonomialIdentity <: Identity
    constraint::Any
    variables::Vector
    constrained::Bool
end

function MonomialIdentity(model::Model, coefficients::AffineTerms, t, generators, degree::Int)
    monomials = MP.monomials(t, 0:degree)
    values = [get(coefficients, exponent_of(m, t), zero(AffExpr)) for m in monomials]
    p = MP.polynomial(values, monomials)
    set = isempty(generators) ? FullSpace() : reduce(intersect, [@set(g >= 0) for g in generators])
    constraint = @constraint(model, p in SOSCone(), domain = set, maxdegree = degree)
    return MonomialIdentity(constraint, t, !isempty(generators))
end

function evidence(identity::MonomialIdentity)
    constraint, t = identity.constraint, identity.variables
    squares = Any[gram_matrix(constraint)]
    identity.constrained && append!(squares, lagrangian_multipliers(constraint))
    grams = map(squares) do square
        halves = Vector{Int}[exponent_of(m, t) for m in basis_monomials(square.basis)]
        return halves, Matrix(square.Q)
    end
    # The measure knows at least the products of the first Gram basis, however that was trimmed.
    halves, measure = grams[1][1], moments(constraint)
    exponents = unique(Vector{Int}[a + b for a in halves for b in halves])
    values = Float64[dot(monomial_of(e, t), measure) for e in exponents]
    return evidence("monomial", grams, exponents, values)
end

# SumOfSquares 0.8 keeps a basis as exponents, and earlier releases as monomials.
if isdefined(SumOfSquares, :keys_as_monomials)
    basis_monomials(basis) = SumOfSquares.keys_as_monomials(basis)
else
    basis_monomials(basis) = basis.monomials
end

"""
The same certificate with Gram matrices on Chebyshev products, and an equation for each Chebyshev
coefficient. It is written out in JuMP, since SumOfSquares.jl has changed how it takes other bases.
"""
struct ChebyshevIdentity <: Identity
    grams::Vector
    exponents::Vector{Vector{Int}}
    equations::Vector
end

function ChebyshevIdentity(model::Model, residual::AffineTerms, t, generators, degree::Int)
    grams = map([[constant(1, t)]; generators]) do g
        weight = to_chebyshev(expectation(g, t, [], []))
        halves = exponents_up_to(length(t), (degree - MP.maxdegree(g)) ÷ 2)
        n = length(halves)
        gram = @variable(model, [1:n, 1:n], PSD)
        for j in 1:n
            weighted = chebyshev_product(weight, halves[j])
            for i in 1:j
                product = chebyshev_product(weighted, halves[i])
                add_multiple!(residual, product, i == j ? -1.0 : -2.0, gram[i, j])
            end
        end
        return halves, gram
    end
    exponents = exponents_up_to(length(t), degree)
    equations = [@constraint(model, residual[e] == 0) for e in exponents]
    return ChebyshevIdentity(grams, exponents, equations)
end

function evidence(identity::ChebyshevIdentity)
    grams = [(halves, map(value, Matrix(gram))) for (halves, gram) in identity.grams]
    return evidence("chebyshev", grams, identity.exponents, map(dual, identity.equations))
end

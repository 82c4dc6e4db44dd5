# Changes of coordinates, Chebyshev bases and expectations.
#
# Releases of MultivariatePolynomials order monomials differently, so a coefficient is always found
# by its exponent and never by its position.

function new_variables(count::Int)
    @polyvar v[1:count]
    return v
end

exponent_of(monomial, variables) = Int[MP.degree(monomial, v) for v in variables]

monomial_of(exponent, variables) = prod(variables .^ exponent)

constant(value, variables) = MP.polynomial(float(value) * monomial_of(0, variables))

"All exponents in `count` variables up to a total degree."
function exponents_up_to(count::Int, degree::Int)
    count == 0 && return [Int[]]
    rests(k) = exponents_up_to(count - 1, degree - k)
    return Vector{Int}[[k; rest] for k in 0:degree for rest in rests(k)]
end

"Substitute polynomials for the variables of `terms`."
function compose(terms::Terms, arguments, unit)
    total = 0.0 * unit
    for (exponent, coefficient) in terms
        term = coefficient * unit
        for (argument, power) in zip(arguments, exponent), _ in 1:power
            term *= argument
        end
        total += term
    end
    return total
end

"The map from [-1, 1]^n onto the box."
function chart(box::Box, variables, unit)
    return [c * unit + r * v for (c, r, v) in zip(box.centre, box.radius, variables)]
end

"The inverse of `chart` applied to a point or a polynomial map, on the axes with width."
function normalise(box::Box, coordinates)
    return [(coordinates[a] - box.centre[a]) * inv(box.radius[a]) for a in wide_axes(box)]
end

"For each exponent e, the product over j of the Chebyshev polynomials T_e[j] at coordinates[j]."
function chebyshev_basis(coordinates, exponents, unit)
    highest = maximum(sum, exponents)
    tables = map(coordinates) do z
        table = [unit, z]
        for k in 2:highest
            push!(table, 2.0 * z * table[k] - table[k-1])
        end
        return table
    end
    return [foldl(*, (table[k+1] for (table, k) in zip(tables, e)); init = unit) for e in exponents]
end

"The terms in `states`, once each power of a noise is replaced by its moment."
function expectation(polynomial, states, noises, moments)
    T = eltype(MP.coefficients(polynomial))
    expected = Dict{Vector{Int},T}()
    for term in MP.terms(polynomial)
        monomial, value = MP.monomial(term), MP.coefficient(term)
        for (noise, table) in zip(noises, moments)
            value *= T(table[MP.degree(monomial, noise)+1])
        end
        exponent = exponent_of(monomial, states)
        expected[exponent] = get(expected, exponent, 0.0) + value
    end
    return expected
end

"Replace each factor of each term by the sum of `(power, weight)` pairs that `rule(axis, k)` gives."
function rewrite(rule, terms::AbstractDict)
    for axis in 1:(isempty(terms) ? 0 : length(first(keys(terms))))
        rewritten = empty(terms)
        for (exponent, value) in terms, (power, weight) in rule(axis, exponent[axis])
            moved = setindex!(copy(exponent), power, axis)
            rewritten[moved] = get(rewritten, moved, 0.0) + weight * value
        end
        terms = rewritten
    end
    return terms
end

"From monomial to Chebyshev coefficients: t^k = 2^-k sum over j of binomial(k, j) T_|k - 2j|."
function to_chebyshev(terms::Dict{Vector{Int},T}) where {T}
    return rewrite(terms) do _, k
        weights = cumprod([T(0.5)^k; T[T(k - j + 1) / j for j in 1:k]])
        return zip(abs.(k:-2:-k), weights)
    end
end

"Multiply Chebyshev coefficients by one Chebyshev product: 2 T_a T_b = T_(a + b) + T_|a - b|."
function chebyshev_product(terms::Terms, exponent::Vector{Int})
    return rewrite((axis, k) -> ((k + exponent[axis], 0.5), (abs(k - exponent[axis]), 0.5)), terms)
end

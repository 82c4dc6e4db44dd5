# An SOS program under construction: unknown polynomials, and conditions on patches.

# Expanding T_k into monomials and back loses about k / 2 decimal digits.
const HIGHEST_FLOAT_DEGREE = 16

"A polynomial to be found, with `coefficients` on the Chebyshev products `exponents` of a box."
struct Unknown
    envelope::Box
    exponents::Vector{Vector{Int}}
    coefficients::Vector{VariableRef}
end

"`height` and the `tails`, by closed loop, are the numbers of unknowns."
struct Jump
    stage::Int
    face::Terms
    height::Int
    tails::Dict{Int,Int}
end

"""
The unknowns are R_0, R_1, ..., and then those of the jumps. Each condition is written in the
coordinates that map its patch's box to [-1, 1]^n.
"""
struct Program
    problem::Problem
    model::Model
    variables::Vector
    unknowns::Vector{Unknown}
    jumps::Vector{Jump}
    conditions::Dict{String,Identity}
    images::Dict{Any,Vector{Terms}}
end

function Program(problem::Problem, model::Model)
    variables = new_variables(problem.dimension + length(problem.moments))
    program = Program(problem, model, variables, [], [], Dict(), Dict())
    foreach(stage -> add_unknown!(program, stage.envelope), problem.stages)
    return program
end

"Returns the new unknown's number."
function add_unknown!(program::Program, envelope::Box)
    exponents = exponents_up_to(length(wide_axes(envelope)), program.problem.degree)
    coefficients = [@variable(program.model) for _ in exponents]
    push!(program.unknowns, Unknown(envelope, exponents, coefficients))
    return length(program.unknowns) - 1
end

"What the part makes of each basis polynomial of its unknown, on the box."
function images(program::Program, part::Part, box::Box, chebyshev::Bool)
    problem, variables = program.problem, program.variables
    unknown, n = program.unknowns[part.unknown+1], problem.dimension
    envelope = unknown.envelope
    key = (argument_key(part), chebyshev, [box.centre, box.radius, envelope.centre, envelope.radius])
    return get!(program.images, key) do
        T = part_degree(part, problem) > HIGHEST_FLOAT_DEGREE ? BigFloat : Float64
        states, noises, unit = variables[1:n], variables[n+1:end], constant(one(T), variables)
        state, noise = chart(box, states, unit), chart(problem.cut, noises, unit)
        point = normalise(envelope, argument(part, problem, state, noise, unit))
        basis = chebyshev_basis(point, unknown.exponents, unit)
        averaged = part isa Expectation ? noises : noises[1:0]
        t = states[wide_axes(box)]
        terms = [expectation(p, t, averaged, problem.moments) for p in basis]
        return map(Terms, chebyshev ? map(to_chebyshev, terms) : terms)
    end
end

function images(::Program, part::Multiple, ::Box, chebyshev::Bool)
    return [chebyshev ? to_chebyshev(part.factor) : part.factor]
end

"The coefficients of the parts plus the offset on the box, on monomials or Chebyshev products."
function coefficients_on(program::Program, box::Box, parts, offset, chebyshev::Bool)
    total = AffineTerms(zeros(Int, length(wide_axes(box))) => zero(AffExpr) + offset)
    for part in parts
        coefficients = program.unknowns[part.unknown+1].coefficients
        for (coefficient, image) in zip(coefficients, images(program, part, box, chebyshev))
            add_multiple!(total, image, part.sign, coefficient)
        end
    end
    return total
end

"1 - t^2 for each axis with width, then each constraint with absolute coefficients that sum to 1."
function generators_of(patch::Patch, t)
    axes = wide_axes(patch.box)
    unit = constant(1, t)
    point = [c * unit for c in patch.box.centre]
    point[axes] = chart(Box(patch.box.centre[axes], patch.box.radius[axes]), t, unit)
    constraints = [compose(g, point, unit) for g in patch.constraints]
    scaled = [g * inv(sum(abs, MP.coefficients(g))) for g in constraints]
    return [[unit - v^2 for v in t]; scaled]
end

"""
Require sum(parts) + offset >= 0 on each patch, numbered from `first`. With `everywhere`, the patch
only sets the scale, and the sum itself must be a sum of squares.
"""
function require!(program, role, stage, patches, parts, offset; first = 0, everywhere = false)
    for (index, patch) in enumerate(patches)
        t = program.variables[wide_axes(patch.box)]
        generators = everywhere || isempty(t) ? [] : generators_of(patch, t)
        summands = Part[parts; (jump_parts(program, part, patch) for part in parts)...]
        degree = isempty(t) ? 0 : identity_degree(program.problem, summands, generators)
        chebyshev = degree > HIGHEST_MONOMIAL_DEGREE[isempty(program.jumps) ? :plain : :with_jumps]
        coefficients = coefficients_on(program, patch.box, summands, offset, chebyshev)
        program.conditions["$role/$stage/$(first + index - 1)"] = if isempty(t)
            Inequality(program.model, coefficients[Int[]])
        elseif chebyshev
            ChebyshevIdentity(program.model, coefficients, t, generators, degree)
        else
            MonomialIdentity(program.model, coefficients, t, generators, degree)
        end
    end
end

function identity_degree(problem::Problem, parts, generators)
    degrees = Int[part_degree(part, problem) for part in parts]
    needed = maximum([problem.degree; degrees; Int[MP.maxdegree(g) for g in generators]])
    return needed + needed % 2
end

"The paper's scalars, as numbers or as expressions of the unknowns."
struct Scalars
    alpha::Vector
    beta::Vector
    gamma::Any
    delta::Any
end

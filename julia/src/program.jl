# An SOS program under construction: a polynomial per stage, and conditions on patches.

"sign * R_stage(x), or with a closed loop f, sign * E[R_stage(f(x, w))]. Stages count from 0."
struct Part
    sign::Float64
    stage::Int
    loop::Union{Int,Nothing}
end

plus(stage) = Part(1, stage, nothing)
minus(stage) = Part(-1, stage, nothing)
expected(stage, loop) = Part(1, stage, loop)

"""
R_i has `coefficients[i + 1]` on the Chebyshev products `exponents[i + 1]` of its envelope. Each
condition is written in the coordinates that map its patch's box to [-1, 1]^n.
"""
struct Program
    problem::Problem
    model::Model
    variables::Vector
    exponents::Vector{Vector{Vector{Int}}}
    coefficients::Vector{Vector{VariableRef}}
    conditions::Dict{String,Identity}
    images::Dict{Any,Vector{Terms}}
end

function Program(problem::Problem, model::Model)
    variables = new_variables(problem.dimension + length(problem.moments))
    counts = [length(wide_axes(stage.envelope)) for stage in problem.stages]
    exponents = [exponents_up_to(count, problem.degree) for count in counts]
    coefficients = [[@variable(model) for _ in basis] for basis in exponents]
    return Program(problem, model, variables, exponents, coefficients, Dict(), Dict())
end

"What the part makes of each basis polynomial of its stage, on the box."
function images(program::Program, part::Part, box::Box, chebyshev::Bool)
    problem, variables = program.problem, program.variables
    envelope, n = problem.stages[part.stage+1].envelope, problem.dimension
    key = (part.loop, chebyshev, [box.centre; box.radius; envelope.centre; envelope.radius])
    return get!(program.images, key) do
        states, noises, unit = variables[1:n], variables[n+1:end], constant(1, variables)
        point = chart(box, states, unit)
        if part.loop === nothing
            noises = noises[1:0]
        else
            arguments = [point; chart(problem.cut, noises, unit)]
            point = [compose(f, arguments, unit) for f in problem.closed_loops[part.loop]]
        end
        basis = chebyshev_basis(normalise(envelope, point), program.exponents[part.stage+1], unit)
        t = states[wide_axes(box)]
        terms = Terms[expectation(p, t, noises, problem.moments) for p in basis]
        return chebyshev ? map(to_chebyshev, terms) : terms
    end
end

"The coefficients of the parts plus the offset on the box, on monomials or Chebyshev products."
function coefficients_on(program::Program, box::Box, parts, offset, chebyshev::Bool)
    total = AffineTerms(zeros(Int, length(wide_axes(box))) => zero(AffExpr) + offset)
    for part in parts
        unknowns = program.coefficients[part.stage+1]
        for (unknown, image) in zip(unknowns, images(program, part, box, chebyshev))
            add_multiple!(total, image, part.sign, unknown)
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
        degree = isempty(t) ? 0 : identity_degree(program.problem, parts, generators)
        chebyshev = degree > HIGHEST_MONOMIAL_DEGREE
        coefficients = coefficients_on(program, patch.box, parts, offset, chebyshev)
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
    growth = any(part -> part.loop !== nothing, parts) ? max(1, state_degree(problem)) : 1
    needed = maximum([growth * problem.degree; Int[MP.maxdegree(g) for g in generators]])
    return needed + needed % 2
end

"The paper's scalars, as numbers or as expressions of the unknowns."
struct Scalars
    alpha::Vector
    beta::Vector
    gamma::Any
    delta::Any
end

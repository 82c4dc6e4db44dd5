const SOLVERS = ("csdp", "hypatia")

function new_model(solver::AbstractString, options)
    model = SOSModel(one_of("solver", solver, SOLVERS) == "csdp" ? CSDP.Optimizer : hypatia)
    named = Dict(string(name) => value for (name, value) in pairs(options))
    haskey(named, "printlevel") || haskey(named, "verbose") || set_silent(model)
    for (name, value) in named
        set_optimizer_attribute(model, name, value)
    end
    return model
end

# Hypatia's defaults factorise one dense matrix over all Gram entries. A sparse solver keeps the
# conditions apart, and needs the dense preprocessing turned off. The symmetric one is faster than
# this LU, but perturbs its diagonal, and is less accurate.
function hypatia()
    return Hypatia.Optimizer(
        syssolver = Hypatia.Solvers.NaiveSparseSystemSolver{Float64}(),
        preprocess = false,
        reduce = false,
        init_use_indirect = true,
    )
end

function status_word(model)
    status = termination_status(model)
    status == MOI.OPTIMAL && return "optimal"
    status == MOI.TIME_LIMIT && return "time-limit"
    status in (MOI.INFEASIBLE, MOI.ALMOST_INFEASIBLE) && return "infeasible"
    status in (MOI.DUAL_INFEASIBLE, MOI.ALMOST_DUAL_INFEASIBLE) && return "unbounded"
    return "inaccurate"
end

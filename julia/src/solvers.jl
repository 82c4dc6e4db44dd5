const SOLVERS = ("csdp", "hypatia")

function new_model(solver::AbstractString)
    model = SOSModel(one_of("solver", solver, SOLVERS) == "csdp" ? CSDP.Optimizer : hypatia)
    set_silent(model)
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
